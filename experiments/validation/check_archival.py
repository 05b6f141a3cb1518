"""The archival search's false alarms and sensitivity, in two years of simulated noise.

Each event is first searched for with no signal. Its source is then added to the same noise and
judged by the same shifted times, which a search takes its fit out of anyway. Run it again to resume.

    python experiments/validation/check_archival.py folder seed [events] [SNR ...]
"""

import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

import raysearch
from raysearch.archival.event import Event
from raysearch.archival.outcome import Outcome
from raysearch.archival.search import search_event, tile_of
from raysearch.archival.significance import excluded, threshold
from raysearch.campaigns.mock_events import draw_source, seen_from_the_ground
from raysearch.cluster.runner import RayRunner
from raysearch.common.console import show_messages
from raysearch.families.source import Source
from raysearch.jobs.job import Record
from raysearch.jobs.journal import open_journal
from raysearch.jobs.queue import JobQueue
from raysearch.pipeline.archive import add_shifts, queue_for, search_events
from raysearch.pipeline.config import Config
from raysearch.search.bands import band_of
from raysearch.search.searcher import Searcher
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

START_GPS = 1.8e9


@dataclass(frozen=True, eq=False)
class Injected:
    event: Event
    source: Source
    snr: float
    cost = 1.0

    @property
    def key(self) -> str:
        return f"{self.event.digest} at SNR {self.snr:g}"

    def run(self, searcher: Searcher) -> Record:
        tile = tile_of(self.event)
        data = band_of(searcher.dataset.tranches(tile.f_in[0]), tile)
        inject(data, self.source, self.snr)
        return search_event(searcher, Resident.of(searcher.device, data), self.event)


def show_nulls(nulls: list[Outcome]) -> None:
    faps = np.array([null.fap for null in nulls])
    counts = {limit: int((faps < limit).sum()) for limit in (0.01, 0.05, 0.1, 0.5)}
    print(f"{len(faps)} nulls: below {counts}; KS p = {stats.kstest(faps, 'uniform').pvalue:.2g}")
    backgrounds = [np.array(null.background) for null in nulls]
    for name, values in (
        ("threshold in rank", [threshold(ranks) for ranks in backgrounds]),
        ("excluded SNR", [excluded(ranks, np.ones(1))[0] for ranks in backgrounds]),
    ):
        print(f"{name}, at 10, 50 and 90%: {np.quantile(values, [0.1, 0.5, 0.9]).round(1)}")


def with_signals(
    config: Config, nulls: list[Outcome], jobs: list[Injected], queue: JobQueue
) -> list[Outcome]:
    done, (least, most) = queue.run(jobs, "Injections"), config.archival.shifts
    first = [replace(null, background=null.background[:least]) for null in nulls]

    def judged() -> list[Outcome]:
        return [replace(o, record=done[job.key]) for o, job in zip(first, jobs, strict=True)]

    doubtful = [own for own, outcome in zip(first, judged(), strict=True) if outcome.is_in_doubt]
    add_shifts(doubtful, range(least, most), queue, "More shifted times")
    return judged()


def main(folder: str, seed: str, count: str = "200", *snrs: str) -> None:
    show_messages()
    config, data = Config(seed=int(seed)), raysearch.simulate([], seed=int(seed))
    sources, nulls = [], []
    for index in range(int(count)):
        sources.append(draw_source(data.duration, rng := np.random.default_rng([int(seed), index])))
        ground = seen_from_the_ground(sources[-1], START_GPS, rng)
        nulls.append(Outcome(str(index), Event(str(index), ground, START_GPS)))
    with open_journal(Path(folder)) as journal, RayRunner(config.compute) as runner:
        queue, began = queue_for(config, nulls, data, runner, journal), time.monotonic()
        search_events(config, nulls, queue)
        print(f"{(time.monotonic() - began) / len(nulls):.1f} s an event, unless it was resumed")
        show_nulls(nulls)
        for snr in map(float, snrs or ("7", "8")):
            half = nulls[: len(nulls) // 2]
            jobs = [Injected(o.event, s, snr) for o, s in zip(half, sources, strict=False)]
            outcomes = with_signals(config, half, jobs, queue)
            found = sum(o.is_detected for o in outcomes)
            shifts = [len(o.background) for o in outcomes]
            print(f"SNR {snr:g}: {found} of {len(half)} found; {np.mean(shifts):.0f} shifts each")
        assert not queue.failures, queue.failures


if __name__ == "__main__":
    main(*sys.argv[1:])
