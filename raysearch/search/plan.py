"""Cut the region into tiles, and choose how hard each is searched.

The plan depends on the settings and the length of the data, never on the machine or the noise.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from raysearch.common import require
from raysearch.conditioning.prepare import Dataset
from raysearch.physics.constants import DAY
from raysearch.search.geometry import LIFE_USED, Geometry, Observation, longest_segment, span_used
from raysearch.search.stages.ladder import FEWEST_SWARMS, MOST_SEGMENTS, LadderSettings, block_rungs
from raysearch.search.tiles import MOST_TILES, Region, Tile, paper_grid, regular_grid

WIDEST = 0.22  # in ln f_in: the lattice's step is set by the top of a tile
NARROWEST = 0.5  # in ln chirp_mass: slow chirps of such masses differ, so tiles share no peak
EVEN_LIFE = 0.76  # the lattice reads at least this share of what a tile's longest track offers
EVEN_STAY = 2.0  # tracks of one tile stay in band for times within this factor
MOST_SOURCES = 0.05  # expected in a tile above SNR 8: a tile gives one peak, so few must hold two
FEWEST_SEGMENTS = 8
# A tile may take ALLOWANCE seconds per unit of ln chirp_mass times ln f_in, at depth 1 and 25
# segments. Where that forces more segments sources are being lost, so it may take more.
ALLOWANCE = 110.0
NEED = 1.7  # the allowance grows as this power of the number of segments
SEEDS_PER_POINT = 9e-6  # at 50 segments
FEWEST_SEEDS = 900
SEEDS_PER_SOURCE = 1e5  # more, for each that a tile is expected to hold
LONGEST_TILE = 6.0  # s, at depth 1: costlier tiles are halved, so that no worker is left waiting
LARGEST_TILE = 450e6  # bytes

# Seconds on one reference core. Changing them changes the plan; `dry_run` scales them.
PER_SUM = 2.3e-11  # one segment of one lattice point
PER_LOOKUP = 5.5e-9  # one row of one map cell
PER_ROW = 2.4e-8  # one block of one template on the ladder
PER_TRANCHE = {"fast": 8e-9, "fresnel": 1e-7}
PER_SEED = 8e-6  # to cluster and rank it
PER_TILE = 0.25  # tables, polish, and the few swarms that every rung has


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

    def record(self) -> dict[str, Any]:
        return {"tiles": [*map(astuple, self.tiles)], "left_out": [*map(astuple, self.left_out)]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Plan":
        return cls(
            tuple(PlannedTile(Tile(*map(tuple, tile)), *rest) for tile, *rest in record["tiles"]),
            tuple(Tile(*map(tuple, tile)) for tile in record["left_out"]),
        )


def _costed(tile: Tile, seen: Observation, segments: int, ladder: LadderSettings) -> PlannedTile:
    geometry = Geometry(tile, seen, segments, ladder.mismatch)
    plane, points, cells = geometry.size
    n, blocks = len(geometry.times), len(geometry.block_edges) - 1
    # With more segments a source stands out less, and more of the noise must be followed up.
    wanted = SEEDS_PER_POINT * points * min(n / 50, 1) ** 1.6
    fewest = FEWEST_SEEDS + SEEDS_PER_SOURCE * tile.sources(seen.duration)
    seeds = int(max(wanted, fewest * ladder.depth**0.5))
    rungs = block_rungs(n, seeds, ladder.segments)
    evaluations = 2 * seeds + sum(
        r._replace(swarms=r.swarms - FEWEST_SWARMS, restarts=0).evaluations for r in rungs
    )
    seconds = (
        PER_TILE
        + points * (n + 4) * PER_SUM
        + 1.15 * cells * blocks / n * PER_LOOKUP
        + seeds * PER_SEED
        + evaluations * blocks * PER_ROW
    )
    table = 16 * 3 * cells * (n / blocks) ** 2
    return PlannedTile(tile, segments, seeds, points, seconds, 5 * plane + cells + table)


def plan_tile(
    tile: Tile, seen: Observation, ladder: LadderSettings, segments: int | None = None
) -> PlannedTile:
    """With the fewest segments that the tile's share of the time allows, unless given."""
    if segments is not None:
        return _costed(tile, seen, segments, ladder)
    needed = int(np.ceil(span_used(tile, seen) / longest_segment(tile)))
    fewest = min(max(needed, FEWEST_SEGMENTS), MOST_SEGMENTS)
    share = ALLOWANCE * ladder.depth * np.prod(tile.widths)
    planned = _costed(tile, seen, max(fewest, 30), ladder)
    for _ in range(3):
        # The cost falls about as the 3.3th power of the number of segments.
        allowed = 0.05 + share * max(planned.segments / 25, 1) ** NEED
        scale = (max(planned.seconds - PER_TILE, 1e-3) / allowed) ** (1 / (3.3 + NEED / 2))
        segments = int(np.clip(round(planned.segments * scale), fewest, MOST_SEGMENTS))
        if abs(segments - planned.segments) <= 0.08 * segments:
            break
        planned = _costed(tile, seen, segments, ladder)
    return planned


def _uneven(tile: Tile, seen: Observation, shortest: float) -> bool | None:
    """Whether to halve the tile along the mass (True) or the frequency; None to keep it."""
    if tile.widths[1] > WIDEST:
        return False
    lives = tile.lifetimes()
    stays = np.clip(tile.times_in_band(seen.f_max), shortest, seen.duration)
    if span_used(tile, seen) < EVEN_LIFE * min(stays[0, 0], LIFE_USED * lives[0, 0]):
        return bool(lives[1, 0] < lives[0, 1])
    if stays[0, 0] > EVEN_STAY * stays[1, 1]:
        stays = tile.times_in_band(seen.f_max)
        return bool(stays[1, 0] < stays[0, 1])
    if tile.sources(seen.duration) > MOST_SOURCES:
        return bool(tile.widths[0] > max(NARROWEST, 5 * tile.widths[1]))
    return None


def _divide(planned: PlannedTile, seen: Observation, ladder: LadderSettings) -> list[PlannedTile]:
    """Halve a costly tile until its parts are small enough. They keep its number of segments."""
    longest = LONGEST_TILE * max(ladder.depth, 1)
    excess = max(planned.seconds / longest, planned.memory / LARGEST_TILE)
    if excess <= 1:
        return [planned]
    require(
        excess < MOST_TILES / 4,
        f"the lattice of {planned.tile.name} has {planned.lattice_points:.1g} points, over the "
        "limit; narrow tiles.chirp_mass or tiles.f_in, or raise ladder.mismatch",
    )
    tiles = [planned.tile]
    for _ in range(max(int(np.log2(excess)), 1)):
        tiles = [part for t in tiles for part in t.halves()]
    costed = (_costed(tile, seen, planned.segments, ladder) for tile in tiles)
    return [part for each in costed for part in _divide(each, seen, ladder)]


def _adapt(
    tile: Tile, seen: Observation, ladder: LadderSettings, shortest: float
) -> Iterator[PlannedTile | Tile]:
    if tile.times_in_band(seen.f_max)[0, 0] < shortest:
        yield tile
        return
    along_mass = _uneven(tile, seen, shortest)
    if along_mass is None:
        yield from _divide(plan_tile(tile, seen, ladder), seen, ladder)
        return
    for half in tile.halves(along_mass):
        yield from _adapt(half, seen, ladder, shortest)


def plan_swarms(tile: Tile, seen: Observation, ladder: LadderSettings) -> PlannedTile:
    evaluations = 3 * ladder.particles * (ladder.iterations + 1)
    rows = min(tile.times_in_band(seen.f_max)[0, 0], seen.duration) / seen.tranche
    seconds = PER_TILE + evaluations * rows * PER_TRANCHE[ladder.kernel]
    return PlannedTile(tile, ladder.segments[0], 0, 0, seconds, 300e6 + 600 * ladder.particles)


def make_plan(region: Region, ladder: LadderSettings, dataset: Dataset) -> Plan:
    split = dataset.settings.split
    if region.grid == "paper":
        start = paper_grid(region)
    elif region.grid == "regular" or ladder.seeding == "random":
        start = regular_grid(region, split)
    else:
        start = [Tile(region.chirp_mass, band) for band in region.bands(split)]
    planned, left_out = [], []
    for tile in start:
        data = Observation.of(dataset.tranches(tile.f_in[0]))
        shortest = min(region.least_days_in_band * DAY, data.duration)
        if ladder.seeding == "lattice":
            parts = _adapt(tile, data, ladder, shortest)
        else:
            brief = tile.times_in_band(data.f_max)[0, 0] < shortest
            parts = iter([tile if brief else plan_swarms(tile, data, ladder)])
        for part in parts:
            planned.append(part) if isinstance(part, PlannedTile) else left_out.append(part)
            require(
                len(planned) <= MOST_TILES,
                f"the search needs over {MOST_TILES} tiles; narrow tiles.chirp_mass or tiles.f_in",
            )
    require(
        bool(planned),
        "tiles.chirp_mass and tiles.f_in leave nothing to search: no source there stays "
        f"{region.least_days_in_band:g} days below {dataset.finest.f_max:g} Hz",
    )
    planned.sort(key=lambda part: (-round(part.seconds, 6), part.tile))
    return Plan(tuple(planned), tuple(left_out))
