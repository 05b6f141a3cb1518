"""The archival search's false alarms and sensitivity, for made-up events in simulated noise."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

import raysearch
from raysearch.archival.event import Event
from raysearch.archival.outcome import Outcome as EventOutcome
from raysearch.archival.search import search_event, tile_of
from raysearch.archival.significance import excluded, threshold
from raysearch.campaigns.mock_events import draw_source, seen_from_the_ground
from raysearch.conditioning.prepare import Dataset
from raysearch.jobs.journal import memory_journal
from raysearch.jobs.local import LocalRunner
from raysearch.jobs.runner import ComputeSettings
from raysearch.pipeline.archive import add_shifts, queue_for, search_events
from raysearch.pipeline.config import ArchivalSettings, Config
from raysearch.search.bands import band_of
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject
from raysearch.validation.check import Call
from raysearch.validation.outcome import Outcome, successes, uniformity

START_GPS = 1.8e9
LEAST_FOUND = {7: 0.5, 8: 0.75}  # by SNR: the pass marks


@lru_cache(1)
def _noise(days: float, seed: int) -> Dataset:
    return raysearch.simulate([], days=days, seed=seed)


def search_one_event(
    days: float,
    seed: int,
    index: int,
    snrs: tuple[float, ...],
    repeats: int,
    shifts: tuple[int, int],
) -> dict[str, Any]:
    """The event is searched for without its source, and then with it in `repeats` draws of noise.

    All are judged by the same shifted times, out of which a search takes its fit anyway.
    """
    archival, compute = ArchivalSettings(shifts=shifts), ComputeSettings(workers=1)
    config, data = Config(seed=seed, archival=archival, compute=compute), _noise(days, seed)
    rng, (least, most) = np.random.default_rng([seed, index]), shifts
    source = draw_source(data.duration, rng)
    event = Event(str(index), seen_from_the_ground(source, START_GPS, rng), START_GPS)
    null, tile = EventOutcome(event.name, event), tile_of(event)
    queue = queue_for(config, [null], data, LocalRunner(config.compute), memory_journal())
    search_events(config, [null], queue)
    searcher = queue.setup(config.compute.backend)

    def is_detected(snr: float) -> bool:
        band = band_of(data.tranches(tile.f_in[0]), tile).redrawn(rng)
        inject(band, source, snr)
        record = search_event(searcher, Resident.of(searcher.device, band), event)
        shifted = replace(null, background=null.background[:least])
        if replace(shifted, record=record).is_in_doubt:
            add_shifts([shifted], range(least, most), queue, "")
        return replace(shifted, record=record).is_detected

    ranks = np.array(null.background)
    return {
        "fap": null.fap,
        "threshold": threshold(ranks),
        "excluded": excluded(ranks, np.ones(1))[0],
        "found": [[is_detected(snr) for _ in range(repeats)] for snr in snrs],
    }


@dataclass(frozen=True)
class ArchivalEvents:
    events: int
    seed: int
    snrs: tuple[float, ...] = (7, 8)
    repeats: int = 1
    days: float = 730.5
    shifts: tuple[int, int] = ArchivalSettings().shifts

    def calls(self) -> list[Call]:
        return [
            Call(
                search_one_event,
                self.days,
                self.seed,
                index,
                self.snrs,
                self.repeats,
                self.shifts,
                cost=35,
            )
            for index in range(self.events)
        ]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        found = np.array([event["found"] for event in values])
        table: list[list[str]] = [["Without a source", "10% of events", "Median", "90%"]]
        for name, key in (
            ("The `rank` that a detection needs", "threshold"),
            ("`excluded_snr`", "excluded"),
        ):
            quantiles = np.quantile([event[key] for event in values], [0.1, 0.5, 0.9])
            table.append([name, *(f"{each:.1f}" for each in quantiles)])
        measures = [
            uniformity(
                f"`fap` of {len(values)} events without a source", [e["fap"] for e in values]
            )
        ]
        for column, snr in enumerate(self.snrs):
            share = np.interp(snr, list(LEAST_FOUND), list(LEAST_FOUND.values()), left=0)
            measures.append(
                successes(f"Found at SNR {snr:g}, at a `fap` of 1%", found[:, column], share)
            )
        return Outcome(measures, [table])
