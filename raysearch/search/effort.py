"""What a tile's search costs, and how many sources it finds: the effort at which that balances.

Every tile gets the segments and seeds at which one more second would find the same small number
of sources, the `price`. The constants decide which peaks of noise a search reaches, and so its
false alarms. Each run measures those for its own plan, so a change here leaves nothing to refit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, log, prod
from typing import NamedTuple

import numpy as np
from scipy import special

from raysearch.common import Array, Real
from raysearch.physics.population import BROAD, ECCENTRIC_SHARE
from raysearch.search.geometry import POLARISED, Geometry
from raysearch.search.observation import Observation, is_shallow, longest_segment, span_used
from raysearch.search.stages.ladder import CLIMBING, MOST_SEGMENTS, LadderSettings
from raysearch.search.strips import StripTile
from raysearch.search.tiles import WHOLE, ChirpTile, Region, Tile

PRICE = 2.2e-3  # sources per second at depth 1
EVERYWHERE = 0.72  # sources per unit of ln chirp_mass and ln f_in, were they all spread evenly
# Sources in the broad part of the prior are given more weight, since they include those that merge
# soonest. Those that merge within the data get the most: telescopes can be warned of them.
BROAD_WEIGHT, MERGER_WEIGHT = 33.0, 70.0
# The harmonics that only a tile of free chirps can find, for each circular binary.
CHIRP_SHARE = 0.06
STRIP_SHARE = 0.05  # the same for eccentric strips. It is less than their due, to save time
WEIGHTED_UPSILON = 130.0  # only sources above this Υ₁ get those weights
FEWEST_SEGMENTS, FEWEST_SEEDS, MOST_SEEDS = 8, 400, 300_000
CYCLES = 2e4  # in a typical segment: a first guess
WIDEST_NET = 7e-5  # of the points: a source that ranks lower is often lost on the ladder
LARGEST_TILE = 600e6  # bytes
FREE = 0.04  # s: any tile may take as much, however little it is expected to find
KEPT = 0.85  # of a peak's Υ₁ in the part that is read, at the best lattice point near it
HELICITY_GAIN = 0.5  # maps of one helicity lower the degrees of freedom by 1 plus this

# Seconds on one reference core. Changing them changes the plan; `dry_run` scales them.
PER_SUM = 2.1e-11  # one group of one lattice point
PER_GROUP_CELL = 4e-10  # of the groups' lines
PER_ROW = 5e-7  # to follow one row with one bend
PER_LOOKUP = 2.6e-9  # one block of one map cell
PER_BLOCK_CELL, PER_TRANCHE_CELL = 5.5e-8, 4.5e-8  # of the two tables
PER_BLOCK = 1.8e-8  # of one template on the ladder
PER_SEED = 2e-6  # to cluster it
PER_TILE = 0.035  # the polish, and the few points that every rung has
EVALUATIONS = 2 + 8 * CLIMBING  # a seed costs as many templates

LEAST_Z = -special.ndtri(WIDEST_NET)
SEED_OPTIONS = np.geomspace(FEWEST_SEEDS, MOST_SEEDS, 16)
LOUDER = ((np.arange(8) + 0.5) / 8) ** (-2 / 3)  # quantiles of sources' Υ₁ over a threshold


@dataclass(frozen=True)
class PlannedTile:
    tile: Tile
    segments: int  # of the first rung
    seeds: int  # lattice points that start up the ladder
    lattice_points: float
    seconds: float  # estimated, on the reference core
    memory: float  # bytes


class Choice(NamedTuple):
    segments: int
    seeds: float
    gain: float  # the sources that it finds, less the price of all its time


class Effort:
    """Of one tile, estimated from its lattice of so many segments."""

    def __init__(
        self, tile: Tile, seen: Observation, ladder: LadderSettings, region: Region, segments: int
    ) -> None:
        self.tile, self.seen, self.segments = tile, seen, segments
        geometry = Geometry(tile, seen, segments, ladder.mismatch, region)
        self.size = size = geometry.size
        n, blocks = len(geometry.times), int(geometry.block_counts.sum())
        groups = len(geometry.group_sizes)
        table = 1.7 * size.cells * (n / blocks) ** 2
        self._sweep = size.points * (groups + 1) * PER_SUM
        self._maps = (
            size.cells * blocks / n * PER_LOOKUP
            + table * PER_BLOCK_CELL
            + size.sums * PER_GROUP_CELL
            + geometry.n_rows * geometry.n_bends * PER_ROW
        )
        self._fixed = PER_TILE + size.tranche_cells * PER_TRANCHE_CELL
        self._per_seed = PER_SEED + EVALUATIONS * (blocks + 30) * PER_BLOCK
        self._polarised = float(geometry.polarised.mean()) / POLARISED
        self._memory = 2 * size.plane + 2 * size.cells + size.sums + 16 * table

    def scaled(self, segments: Real, seeds: Real) -> tuple[Real, Real]:
        """The lattice points, and the seconds that depend on the effort."""
        ratio, size = self.segments / segments, self.size
        points = size.plane * ratio**2 * np.maximum(size.points / size.plane * ratio**2.2, 1)
        lattice = self._sweep * points / size.points + self._maps * ratio**2.2
        return points, lattice + seeds * self._per_seed * ratio**-0.6

    def planned(self, segments: int, seeds: float) -> PlannedTile:
        points, seconds = self.scaled(segments, seeds)
        memory = self._memory * (self.segments / segments) ** 2 + 500 * seeds
        estimates = float(points), float(self._fixed + seconds), memory
        return PlannedTile(self.tile, segments, int(seeds), *estimates)

    def _chance_found(self, segments: Array, taken: Array) -> Callable[[float], Array]:
        """If this share of the lattice's points become seeds: a function that gives, of the sources
        above SNR 8, the share that exceed some Υ₁ and are among the seeds."""
        stays = np.minimum(self.tile.times_in_band(self.seen.f_max), self.seen.duration)
        read = min(span_used(self.tile, self.seen) / (stays.sum() / 4 + 1), 1) ** 0.9
        # The T channel comes in between 20 and 60 mHz.
        dof = (4 + 1.5 * min(max((self.tile.f_in[1] - 0.02) / 0.04, 0), 1)) * segments
        dof /= 1 + HELICITY_GAIN * self._polarised
        z = -special.ndtri(np.minimum(taken, 0.01))
        # Seeds beyond WIDEST_NET help half as much, and only where segments can be no longer.
        z = np.maximum(z, np.where(segments == segments[0], (z + LEAST_Z) / 2, LEAST_Z))
        # Wilson and Hilferty's quantile of the χ² that the lattice's score is.
        root = 1 - 2 / (9 * dof) + z * np.sqrt(2 / (9 * dof))
        needed = dof * (root * root * root - 1)

        def found(lowest: float) -> Array:
            kept = KEPT * read * lowest * LOUDER[:, None, None]
            chance = special.ndtr((kept - needed) / np.sqrt(1.3 * dof + 0.01 * kept**2))
            return chance.sum(axis=0) * ((64 / lowest) ** 1.5 / len(LOUDER))

        return found

    def _sources(self) -> tuple[float, float, float]:
        """Those above SNR 8 in the population and in the prior's broad part, and the latter's weight."""
        tile, weight = self.tile, BROAD_WEIGHT
        likely = (1 - BROAD) * tile.sources(self.seen.duration)
        broad = BROAD * EVERYWHERE * prod(tile.widths)
        if isinstance(tile, ChirpTile):
            return CHIRP_SHARE * likely, CHIRP_SHARE * broad, weight
        if is_shallow(tile):
            share = STRIP_SHARE if isinstance(tile, StripTile) else ECCENTRIC_SHARE
            likely, broad = share * likely, share * broad
        elif tile.eccentric:
            likely *= ECCENTRIC_SHARE
        elif tile.shortest_life < self.seen.duration:
            weight = MERGER_WEIGHT
        return likely, broad, weight

    def best(self, depth: float, only: int | None = None) -> Choice:
        """The segments and seeds that gain most, by scaling this lattice's costs."""
        fewest, most = _segment_limits(self.tile, self.seen)
        segments = np.array([[only]], float) if only else _segment_options(fewest, most)
        points, seconds = self.scaled(segments, SEED_OPTIONS)
        likely, broad, weight = self._sources()
        # A peak is detected from about this Υ₁, where its odds are even.
        threshold = max(2 * log(self.size.points * self.segments**4.5 / (likely + broad)) - 6, 40)
        chance = self._chance_found(segments, 3 * SEED_OPTIONS / points)
        weighted = weight * broad * chance(max(threshold, WEIGHTED_UPSILON))
        found, price = likely * chance(threshold) + weighted, PRICE / depth**1.5
        gains = found - price * np.maximum(seconds - FREE * depth**0.5, 0)
        row, column = divmod(int(gains.argmax()), len(SEED_OPTIONS))
        gain = float(gains.max()) - price * self._fixed
        return Choice(int(segments[row, 0]), float(SEED_OPTIONS[column]), gain)


def _segment_limits(tile: Tile, seen: Observation) -> tuple[float, float]:
    span = span_used(tile, seen)
    most = min(max(span / seen.tranche / 4, FEWEST_SEGMENTS), MOST_SEGMENTS)
    return min(max(ceil(span / longest_segment(tile)), FEWEST_SEGMENTS), most), most


@lru_cache(maxsize=1024)
def _segment_options(fewest: float, most: float) -> Array:
    """A column of whole numbers, about evenly spaced in their logarithm."""
    return np.unique(np.rint(np.geomspace(fewest, most, 32)))[:, None]


def _best_effort(
    tile: Tile, seen: Observation, ladder: LadderSettings, region: Region
) -> tuple[Effort, Choice]:
    wanted = round(min(max(span_used(tile, seen) * tile.f_in[1] / CYCLES, FEWEST_SEGMENTS), 100))
    for _ in range(3):
        effort = Effort(tile, seen, ladder, region, wanted)
        choice = effort.best(ladder.depth)
        wanted = choice.segments
        if 0.7 < wanted / effort.segments < 1.4:
            break
    return effort, choice


def plan_tile(
    tile: Tile,
    seen: Observation,
    ladder: LadderSettings,
    region: Region = WHOLE,
    segments: int | None = None,
) -> PlannedTile:
    """At the ladder's depth, with the best number of segments unless it is given."""
    if segments:
        effort = Effort(tile, seen, ladder, region, segments)
        choice = effort.best(ladder.depth, segments)
    else:
        effort, choice = _best_effort(tile, seen, ladder, region)
    return effort.planned(choice.segments, choice.seeds)


def plan_if_worthwhile(
    tile: Tile, seen: Observation, ladder: LadderSettings, region: Region
) -> PlannedTile | None:
    """None if the tile would find too few sources for its time."""
    effort, choice = _best_effort(tile, seen, ladder, region)
    return effort.planned(choice.segments, choice.seeds) if choice.gain > 0 else None


def plan_within(
    tile: Tile, seen: Observation, ladder: LadderSettings, region: Region, seconds: float
) -> PlannedTile | None:
    """With the fewest segments whose lattice and ladder take so long. None if it needs too many."""
    count, most = _segment_limits(tile, seen)
    while count <= most:
        effort = Effort(tile, seen, ladder, region, int(count))
        lattice = effort.scaled(int(count), 0)[1]
        excess = max(lattice / (0.7 * seconds), effort.planned(int(count), 0).memory / LARGEST_TILE)
        if excess <= 1:
            per_seed = effort.scaled(int(count), 1)[1] - lattice
            seeds = min(0.3 * seconds / per_seed, WIDEST_NET * effort.size.points)
            return effort.planned(int(count), max(seeds, FEWEST_SEEDS))
        count = min(ceil(count * max(excess**0.2, 1.1)), most) if count < most else most + 1
    return None
