"""Injections of sources with several harmonics, which need several tiles and the contest of rivals."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.families.free_chirp import CIRCULAR_INDEX, index_width
from raysearch.families.source import Source
from raysearch.families.template import Template
from raysearch.inference.detection import VETOES
from raysearch.inference.ranking import Ranking
from raysearch.inference.vetoes import accumulates_unevenly
from raysearch.jobs.job import Record, digest
from raysearch.physics.constants import DAY
from raysearch.physics.newtonian import apparent_mass
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import Harmonic
from raysearch.pipeline.selection import selection_by_rank
from raysearch.rivals.candidate import Selection, stand_in
from raysearch.rivals.candidates import find_candidates
from raysearch.rivals.explanation import Explanation
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import TileJob
from raysearch.search.plan import Plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import ChirpTile, Tile
from raysearch.simulation.simulate import harmonic_powers
from raysearch.statistic.signals import inject

LEAST_UPSILON = 25.0  # the tiles of a fainter harmonic are not searched
FURTHEST = 150.0  # nor are the templates' tiles, if its braking index is so many errors from theirs


@dataclass(frozen=True)
class PartOfSearch:
    """The tiles of a whole search that hold some harmonics, and that search's thresholds."""

    tiles: tuple[PlannedTile, ...]
    chirp_tiles: tuple[PlannedTile, ...]
    even: Mapping[Tile, float]  # the Υ₁ at which the odds are even, in the middle of each tile
    listed: float
    followed: float

    @classmethod
    def holding(cls, harmonics: Sequence[Harmonic], plan: Plan, ranking: Ranking) -> "PartOfSearch":
        duration, chosen, ranked = ranking.census.dataset.duration, list[PlannedTile](), []
        for harmonic in harmonics:
            _, f, fdot, _ = harmonic.track(np.array([0, DAY]))
            mass, index = (
                apparent_mass(f[0], fdot[0]),
                np.log(fdot[1] / fdot[0]) / np.log(f[1] / f[0]),
            )
            is_near = abs(index - CIRCULAR_INDEX) < FURTHEST * index_width(
                mass, f[0], duration, 100
            )
            own = [p for p in plan.tiles + plan.chirp_tiles if p.tile.contains(mass, f[0])]
            chosen += [p for p in own if is_near or isinstance(p.tile, ChirpTile)]
            ranked += [p for p in own if not p.tile.eccentric]
        chirps = tuple(p for p in dict.fromkeys(chosen) if isinstance(p.tile, ChirpTile))
        # Without a template's tile, the cheapest stands in: free chirps are ranked by one.
        tiles = tuple(p for p in dict.fromkeys(chosen) if p not in chirps) or plan.tiles[-1:]
        return cls(tiles, chirps, *cls._thresholds([*tiles, *ranked], ranking))

    @staticmethod
    def _thresholds(
        tiles: list[PlannedTile], ranking: Ranking
    ) -> tuple[dict[Tile, float], float, float]:
        boxes, selection = [planned.tile for planned in tiles], selection_by_rank(ranking)
        middles = (
            Template(np.mean(t.chirp_mass), np.mean(t.f_in), 1, 0, 1, 0.5, 0.5, 0, 0) for t in boxes
        )
        odds = ranking.log_odds([Fit(70.0, np.array(middle)) for middle in middles], boxes)
        return (
            dict(zip(boxes, (70 - 2 * odds).tolist(), strict=True)),
            selection.listed,
            selection.followed,
        )

    def _rank(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        return np.array(
            [(fit.upsilon - self.even[tile]) / 2 for fit, tile in zip(fits, tiles, strict=True)]
        )

    def search(self, searcher: Searcher, data: Tranches) -> list[Record]:
        """The candidates that these tranches give. They serve all tiles, whatever their length."""
        dataset = replace(
            searcher.dataset, by_length=dict.fromkeys(searcher.dataset.by_length, data)
        )
        own = Searcher(searcher.device, dataset, searcher.region, searcher.ladder, searcher.seed)
        selection = Selection(self.listed, self.listed, self._rank, followed=self.followed)
        jobs, ranked = (
            [TileJob(planned) for planned in self.tiles],
            [PlannedTile(t, 1, 0, 0, 0, 0) for t in self.even],
        )
        records = []
        for candidate in find_candidates(
            jobs, dataset, selection, own.run, self.chirp_tiles, ranked
        ).candidates:
            products = candidate.own_data(dataset).inner_products(candidate.found.signal)
            flags = ["uneven_snr"] if accumulates_unevenly(*products) else []
            records.append(candidate.found.flagged(*flags).record())
        return records


def judged(records: Sequence[Record], ranking: Ranking) -> list[tuple[Explanation, float]]:
    """Those that no flag vetoes, each with its rank in the whole search. The best is first."""
    found = [Explanation.from_record(record) for record in records]
    found = [each for each in found if VETOES.isdisjoint(each.flags)]
    ranked = [stand_in(each, ranking.census.tiles) for each in found]
    ranks = ranking.log_odds([fit for fit, _ in ranked], [planned.tile for _, planned in ranked])
    return sorted(zip(found, ranks.tolist(), strict=True), key=lambda each: -each[1])


@dataclass(frozen=True, eq=False)
class HarmonicsJob:
    """The source goes into the data alone: the search is given only the tiles."""

    part: PartOfSearch
    source: Source
    snr: float
    index: int
    method = "lattice"

    @property
    def key(self) -> str:
        return (
            f"injection {self.index} at SNR {self.snr:g} of {digest(self.source.template.round(9))}"
        )

    @property
    def cost(self) -> float:
        return 2 + sum(planned.seconds for planned in self.part.tiles + self.part.chirp_tiles)

    def run(self, searcher: Searcher) -> Record:
        began, rng = (
            time.perf_counter(),
            np.random.default_rng([searcher.seed, 7, self.index, round(1000 * self.snr)]),
        )
        data = searcher.dataset.tranches(self.source.f_in).redrawn(rng)
        inject(data, self.source, self.snr)
        return {
            "candidates": self.part.search(searcher, data),
            "seconds": time.perf_counter() - began,
        }


def harmonics_job(
    source: Source, snr: float, index: int, plan: Plan, ranking: Ranking
) -> HarmonicsJob:
    dataset = ranking.census.dataset
    powers = harmonic_powers(source, dataset.duration, SangriaNoise(), dataset.finest.orbits)
    loud = powers / powers.sum() * snr**2 > LEAST_UPSILON
    part = PartOfSearch.holding(list(compress(source.harmonics.values(), loud)), plan, ranking)
    return HarmonicsJob(part, source, snr, index)
