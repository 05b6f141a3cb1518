"""Injections of sources with several harmonics, which need several tiles and the contest of rivals."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.families.free_chirp import CIRCULAR_INDEX, appearance_of, index_width
from raysearch.families.source import Source
from raysearch.inference.detection import VETOES
from raysearch.inference.ranking import Ranking
from raysearch.jobs.job import Record, digest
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
from raysearch.statistic.evenness import accumulates_unevenly
from raysearch.statistic.signals import inject

# Tiles that could hardly find a harmonic are not searched, which can only lower the efficiency.
LEAST_UPSILON = 45.0  # of the harmonic
FURTHEST = 60.0  # for the templates' tiles: its braking index from theirs, over its error
# Nor is what could not be a detection listed, or searched under. These are ranks.
LISTED, HIDING = 1.0, 8.0


def loud_harmonics(source: Source, snr: float, dataset: Dataset) -> list[Harmonic]:
    powers = harmonic_powers(source, dataset.duration, SangriaNoise(), dataset.finest.orbits)
    return list(compress(source.harmonics.values(), powers / powers.sum() * snr**2 > LEAST_UPSILON))


def tiles_holding(harmonics: Sequence[Harmonic], plan: Plan, duration: float) -> list[PlannedTile]:
    """The tiles of templates and of free chirps that could find one of them."""
    chosen = []
    for harmonic in harmonics:
        mass, f, index = appearance_of(harmonic)
        is_near = abs(index - CIRCULAR_INDEX) < FURTHEST * index_width(mass, f, duration, 100)
        own = (plan.tiles + plan.chirp_tiles) if is_near else plan.chirp_tiles
        chosen += [planned for planned in own if planned.tile.contains(mass, f)]
    return list(dict.fromkeys(chosen))


def _even(tiles: Sequence[Tile], ranking: Ranking) -> dict[Tile, float]:
    """The Υ₁ at which the odds are even, for a source seen nearly face on in the middle of each."""
    middles = ([np.mean(t.chirp_mass), np.mean(t.f_in), 1, 0, 1, 0.5, 0.5, 0, 0] for t in tiles)
    odds = ranking.log_odds([Fit(70.0, np.array(middle)) for middle in middles], tiles)
    return dict(zip(tiles, (70 - 2 * odds).tolist(), strict=True))


@dataclass(frozen=True)
class PartOfSearch:
    """The tiles of a whole search that hold some harmonics, and that search's thresholds."""

    tiles: tuple[PlannedTile, ...]
    chirp_tiles: tuple[PlannedTile, ...]
    even: Mapping[Tile, float]  # in place of the ranking, which is too large to send with a job
    followed: float  # as in `Selection`

    @classmethod
    def holding(cls, harmonics: Sequence[Harmonic], plan: Plan, ranking: Ranking) -> "PartOfSearch":
        chosen = tiles_holding(harmonics, plan, ranking.census.dataset.duration)
        places = [appearance_of(harmonic)[:2] for harmonic in harmonics]
        ranked = [
            p
            for p in plan.tiles
            if not p.tile.eccentric and any(p.tile.contains(*at) for at in places)
        ]
        chirps = tuple(p for p in chosen if isinstance(p.tile, ChirpTile))
        # A search begins with at least one tile of templates. The last is the cheapest.
        tiles = tuple(p for p in chosen if p not in chirps) or plan.tiles[-1:]
        boxes = [planned.tile for planned in (*tiles, *ranked)]
        return cls(tiles, chirps, _even(boxes, ranking), selection_by_rank(ranking).followed)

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
        selection = Selection(LISTED, HIDING, self._rank, followed=self.followed)
        jobs = [TileJob(planned) for planned in self.tiles]
        ranked = [PlannedTile(tile, 1, 0, 0, 0, 0) for tile in self.even]
        findings = find_candidates(jobs, dataset, selection, own.run, self.chirp_tiles, ranked)
        records = []
        for candidate in findings.candidates:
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
        began = time.perf_counter()
        rng = np.random.default_rng([searcher.seed, 7, self.index, round(1000 * self.snr)])
        data = searcher.dataset.tranches(self.source.f_in).redrawn(rng)
        inject(data, self.source, self.snr)
        return {
            "candidates": self.part.search(searcher, data),
            "seconds": time.perf_counter() - began,
        }


def harmonics_job(
    source: Source, snr: float, index: int, plan: Plan, ranking: Ranking
) -> HarmonicsJob:
    loud = loud_harmonics(source, snr, ranking.census.dataset)
    return HarmonicsJob(PartOfSearch.holding(loud, plan, ranking), source, snr, index)
