"""Cut the region into tiles, and choose how hard each is searched.

The plan depends on the settings and the length of the data, never on the machine or the noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from raysearch.errors import ConfigError, require
from raysearch.physics.constants import DAY
from raysearch.search.geometry import LIFE_USED, Geometry, Observation, longest_segment, span_used
from raysearch.search.ladder import MOST_SEGMENTS, LadderSettings, block_rungs
from raysearch.search.tiles import MOST_TILES, Region, Tile, paper_grid, regular_grid

import os, json
T = dict(allow=150.0, spp=4e-6, least=300, most=44, spc=0) | json.loads(os.environ.get("PLAN", "{}"))

WIDEST = 0.22  # in ln f_in: the lattice's step is set by the top of a tile
EVEN_LIFE = 0.8  # the lattice reads at least this share of what a tile's longest track offers
EVEN_STAY = 2.0  # tracks of one tile stay in band for times within this factor
FEWEST_SEGMENTS = 8
ALLOWANCE = T["allow"]  # seconds per unit of ln chirp_mass times ln f_in, at depth 1
SEEDS_PER_POINT = T["spp"]
FEWEST_SEEDS = T["least"]
LONGEST_TILE = 6.0  # s, at depth 1: costlier tiles are halved, so that no worker is left waiting
LARGEST_TILE = 450e6  # bytes
MOST_POINTS = 1e16  # in a whole search: ten core-weeks

# Seconds on one core of the machine in docs/performance.md.
PER_SUM = 1.3e-11  # one segment of one lattice point
PER_LOOKUP = 5e-9  # one row of one map cell
PER_ROW = 2.4e-8  # one block of one template on the ladder
PER_TRANCHE = {"fast": 8e-9, "fresnel": 1e-7}
PER_SEED = 8e-6  # to cluster and rank it
PER_TILE = 0.12  # tables, polish and bookkeeping


@dataclass(frozen=True)
class PlannedTile:
    tile: Tile
    segments: int  # of the first rung
    seeds: int  # lattice points that start up the ladder
    lattice_points: float
    seconds: float  # estimated, on the reference core
    memory: float  # bytes


@dataclass(frozen=True)
class Plan:
    tiles: tuple[PlannedTile, ...]  # the costliest first
    left_out: tuple[Tile, ...]  # their sources leave the band within days

    @property
    def seconds(self) -> float:
        return sum(planned.seconds for planned in self.tiles)


def _costed(tile: Tile, seen: Observation, segments: int, ladder: LadderSettings) -> PlannedTile:
    geometry = Geometry(tile, seen, segments, ladder.mismatch)
    plane, points, cells = geometry.size
    n, blocks = len(geometry.times), len(geometry.block_edges) - 1
    # With more segments a source stands out less, and more of the noise must be followed up.
    seeds = int(max(SEEDS_PER_POINT * points * (n / 32) ** 2, FEWEST_SEEDS * ladder.depth**0.5))
    climbs = 2 * seeds + sum(rung.evaluations for rung in block_rungs(n, seeds, ladder.segments))
    seconds = (
        PER_TILE
        + points * (n + 4) * PER_SUM
        + 1.5 * cells * blocks / n * PER_LOOKUP
        + seeds * PER_SEED
        + climbs * blocks * PER_ROW
    )
    table = 16 * 3 * cells * (n / blocks) ** 2
    return PlannedTile(tile, segments, seeds, points, seconds, 5 * plane + cells + table)


def plan_tile(tile: Tile, seen: Observation, ladder: LadderSettings) -> PlannedTile:
    """With the fewest segments that the tile's share of the time allows."""
    most = min(ladder.segments[0], MOST_SEGMENTS)
    needed = int(np.ceil(span_used(tile, seen) / longest_segment(tile)))
    fewest = min(max(needed, min(FEWEST_SEGMENTS, most)), MOST_SEGMENTS)
    allowed = PER_TILE + 0.1 + ALLOWANCE * ladder.depth * np.prod(tile.widths)
    segments = fewest
    while (planned := _costed(tile, seen, segments, ladder)).seconds > allowed and segments < most:
        # The cost falls about as the fourth power of the number of segments.
        wanted = segments * (planned.seconds / allowed) ** 0.25
        segments = min(max(int(wanted), segments + 1), most)
    return planned


def _uneven(tile: Tile, seen: Observation, shortest: float) -> bool | None:
    """Whether to halve the tile along the mass (True) or the frequency; None to keep it."""
    if tile.widths[1] > WIDEST:
        return False
    lives, stays = tile.lifetimes(), np.clip(tile.times_in_band(seen.f_max), shortest, seen.duration)
    if span_used(tile, seen) < EVEN_LIFE * min(stays[0, 0], LIFE_USED * lives[0, 0]):
        return bool(lives[1, 0] < lives[0, 1])
    if stays[0, 0] > EVEN_STAY * stays[1, 1]:
        stays = tile.times_in_band(seen.f_max)
        return bool(stays[1, 0] < stays[0, 1])
    return None


def _adapt(
    tile: Tile, seen: Observation, ladder: LadderSettings, shortest: float
) -> Iterator[PlannedTile | Tile]:
    if tile.times_in_band(seen.f_max)[0, 0] < shortest:
        yield tile
        return
    along_mass = _uneven(tile, seen, shortest)
    if along_mass is None:
        planned = plan_tile(tile, seen, ladder)
        if planned.seconds / LONGEST_TILE > MOST_TILES or planned.lattice_points > MOST_POINTS:
            raise ConfigError(
                f"the lattice of {tile.name} alone has {planned.lattice_points:.1g} points, over "
                "the limit; narrow the region or raise ladder.segments or ladder.mismatch"
            )
        if planned.seconds <= LONGEST_TILE * max(ladder.depth, 1) and planned.memory <= LARGEST_TILE:
            yield planned
            return
        along_mass = bool(5 * tile.widths[0] > 8 * tile.widths[1])
    for half in tile.halves(along_mass):
        yield from _adapt(half, seen, ladder, shortest)


def _for_swarms(tile: Tile, seen: Observation, ladder: LadderSettings) -> PlannedTile:
    evaluations = 3 * ladder.particles * (ladder.iterations + 1)
    rows = min(tile.times_in_band(seen.f_max)[0, 0], seen.duration) / seen.tranche
    seconds = PER_TILE + evaluations * rows * PER_TRANCHE[ladder.kernel]
    return PlannedTile(tile, ladder.segments[0], 0, 0, seconds, 300e6 + 600 * ladder.particles)


def make_plan(
    region: Region, ladder: LadderSettings, split: float, seen: Callable[[float], Observation]
) -> Plan:
    """`seen` gives the data for tiles that start at a frequency; it changes at `split`."""
    if region.grid == "paper":
        start = paper_grid(region)
    elif region.grid == "regular" or ladder.seeding == "random":
        start = regular_grid(region, split)
    else:
        start = [Tile(region.chirp_mass, band) for band in region.bands(split)]
    planned, left_out = [], []
    for tile in start:
        data = seen(tile.f_in[0])
        shortest = min(region.least_days_in_band * DAY, data.duration)
        if ladder.seeding == "lattice":
            parts = _adapt(tile, data, ladder, shortest)
        else:
            brief = tile.times_in_band(data.f_max)[0, 0] < shortest
            parts = iter([tile if brief else _for_swarms(tile, data, ladder)])
        for part in parts:
            planned.append(part) if isinstance(part, PlannedTile) else left_out.append(part)
            require(
                len(planned) <= MOST_TILES,
                f"the search needs over {MOST_TILES} tiles; narrow tiles.chirp_mass or tiles.f_in",
            )
    require(
        bool(planned),
        "tiles.chirp_mass and tiles.f_in leave nothing to search: no source there stays "
        f"{region.least_days_in_band:g} days below {seen(region.f_in[0]).f_max:g} Hz",
    )
    planned.sort(key=lambda part: (-round(part.seconds, 6), part.tile))
    return Plan(tuple(planned), tuple(left_out))
