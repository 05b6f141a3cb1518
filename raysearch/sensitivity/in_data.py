"""Injections go into the samples of the user's own data, which are then cleaned and searched anew.

The data are first searched as they are. That measures their noise, and finds the sources that an
injection may have to be told from. Then each batch of injections needs only the tiles that hold them.
"""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import log
from raysearch.conditioning.prepare import Dataset
from raysearch.formats.series import Series
from raysearch.inference.chances import real_log_odds
from raysearch.inference.diagnostics import diagnose_all
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import cycles_apart, is_same
from raysearch.jobs.job import digest
from raysearch.jobs.journal import Journal, memory_journal
from raysearch.jobs.runner import Runner
from raysearch.physics.response import Harmonic
from raysearch.pipeline.config import Config
from raysearch.pipeline.jobs import queue_for
from raysearch.pipeline.search import Judgement
from raysearch.pipeline.selection import selection_by_rank
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import find_candidates
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import TileJob
from raysearch.search.plan import Plan
from raysearch.search.tiles import ChirpTile
from raysearch.sensitivity.harmonics import loud_harmonics, tiles_holding
from raysearch.sensitivity.injections import Injection
from raysearch.sensitivity.trials import Outcome, Trial
from raysearch.simulation.waves import Recorder, Wave

# A larger batch would save cleanings, but its sources would begin to hide each other.
MOST_IN_BATCH, MOST_IN_TILE = 50, 4

NewRunner = Callable[[], AbstractContextManager[Runner]]


@dataclass(frozen=True, eq=False)
class RawData:
    series: Series  # before any cleaning
    prepare: Callable[[Series, Runner], Dataset]  # in the same way as the data that were searched


def batches_of(injections: Sequence[Injection]) -> list[list[Injection]]:
    """Each injection joins the first batch that has room for it."""
    batches: list[tuple[list[Injection], Counter[PlannedTile]]] = []
    for each in sorted(injections, key=lambda each: (each.index, each.snr)):
        free = (
            b for b in batches if len(b[0]) < MOST_IN_BATCH and b[1][each.planned] < MOST_IN_TILE
        )
        if (batch := next(free, None)) is None:
            batches.append(batch := ([], Counter()))
        batch[0].append(each)
        batch[1][each.planned] += 1
    return [own for own, _ in batches]


def with_injections(series: Series, generation: float, batch: Sequence[Injection]) -> Series:
    aet = series.aet.copy()
    recorder = replace(Recorder.of(series, generation), droops=series.is_decimated)
    recorder.add(aet, [Wave.of(each.source) for each in batch])
    if not series.has_t:
        aet[2] = 0
    return replace(series, aet=aet)


@dataclass(frozen=True, eq=False)
class SearchedData:
    """The data, and what a search of them without injections gave."""

    config: Config
    raw: RawData
    plan: Plan
    ranking: Ranking
    judged: Judgement
    new_runner: NewRunner

    @property
    def _selection(self) -> Selection:
        """It lists all that could be found, and at least the peaks down to one false alarm."""
        if trigger := self.config.background.trigger:
            return Selection(trigger, trigger)
        rank = self.ranking.threshold(max(-np.log1p(-self.config.sensitivity.fap), 1))
        return replace(selection_by_rank(self.ranking), listed=rank, hiding=rank)

    def _tiles(self, batch: Sequence[Injection]) -> list[PlannedTile]:
        """Those that hold the injections, and those of the loud sources that the data already have."""
        dataset = self.ranking.census.dataset
        tiles = [c.planned for c in self.judged.findings.candidates if c.is_loud]
        for each in batch:
            tiles.append(each.planned)
            if each.source.has_harmonics:
                loud = loud_harmonics(each.source, each.snr, dataset)
                tiles += tiles_holding(loud, self.plan, dataset.duration)
        return list(dict.fromkeys(tiles))

    def _search(self, batch: Sequence[Injection], failures: dict[str, str]) -> list[list[Outcome]]:
        """For each injection, the candidates that follow it."""
        ranking, tiles = self.ranking, self._tiles(batch)
        generation = ranking.census.dataset.whitening.generation
        with self.new_runner() as runner:
            dataset = self.raw.prepare(with_injections(self.raw.series, generation, batch), runner)
        jobs = [TileJob(p) for p in tiles if not isinstance(p.tile, ChirpTile)]
        chirps = [p for p in tiles if isinstance(p.tile, ChirpTile)]
        with self.new_runner() as runner:
            queue = queue_for(self.config, dataset, self.plan.tiles, runner, memory_journal())
            ranked_in = ranking.census.tiles
            found = find_candidates(
                jobs, dataset, self._selection, queue.run, chirps, ranked_in
            ).candidates
        failures |= queue.failures

        gaussian = ranking.log_odds([c.fit for c in found], [c.planned.tile for c in found])
        odds = real_log_odds(found, gaussian, ranking, self.judged.bands)
        diagnostics = diagnose_all(found, dataset, self.config.tiles, np.asarray(ranking.fap(odds)))
        outcomes: list[list[Outcome]] = [[] for _ in batch]
        for i in np.argsort(-odds):
            if (owner := self._owner(found[i].found.harmonic, batch)) is not None:
                outcomes[owner].append(
                    Outcome.of(found[i].found, odds[i], True, diagnostics[i].flags)
                )
        return outcomes

    def _owner(self, harmonic: Harmonic, batch: Sequence[Injection]) -> int | None:
        """The index of the injection that it follows, unless a candidate of the plain data is nearer."""
        dataset = self.ranking.census.dataset
        span = dataset.duration, dataset.finest.f_max
        tracks = [list(each.source.harmonics.values()) for each in batch]
        tracks += [list(c.found.signal.harmonics) for c in self.judged.findings.candidates]
        nearest = int(np.nanargmin([cycles_apart(harmonic, own, *span) for own in tracks]))
        return (
            nearest
            if nearest < len(batch) and is_same(harmonic, batch[nearest].source, *span)
            else None
        )

    def trials(
        self, injections: Sequence[Injection], journal: Journal, failures: dict[str, str]
    ) -> list[Trial]:
        """A batch in which a job failed is left out, and its `failures` are added to these."""
        trials, batches, config = [], batches_of(injections), self.config
        for number, batch in enumerate(batches, 1):
            sources = digest(*(np.append(e.source.template.round(9), e.snr) for e in batch))
            rule = (
                config.population.model,
                config.background.trigger,
                round(self._selection.listed, 3),
            )
            key = f"injections {sources} into the data, ranked by {rule}"
            if (record := journal.get(key)) is None:
                log.info(
                    "Batch %d of %d: %d injections into the data", number, len(batches), len(batch)
                )
                began, failed = time.perf_counter(), dict[str, str]()
                found = self._search(batch, failed)
                record = {"outcomes": found, "seconds": (time.perf_counter() - began) / len(batch)}
                failures |= failed
                if failed:
                    continue
                journal.put(key, record)
            for each, outcomes in zip(batch, record["outcomes"], strict=True):
                trials.append(
                    Trial(each, "lattice", [Outcome(*o) for o in outcomes], record["seconds"])
                )
        return sorted(trials, key=lambda trial: (trial.injection.snr, trial.injection.index))
