"""Cut the region into tiles, and choose how hard each is searched.

The plan depends on the settings and the length of the data, never on the machine or the noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, TypeVar

import numpy as np

from raysearch.common import require
from raysearch.conditioning.prepare import Dataset
from raysearch.physics.constants import DAY
from raysearch.physics.population import ECCENTRIC_SHARE
from raysearch.search.chirp_tiles import chirp_tiles
from raysearch.search.effort import (
    FEWEST_SEEDS,
    LARGEST_TILE,
    PER_TILE,
    Effort,
    PlannedTile,
    plan_if_worthwhile,
    plan_tile,
)
from raysearch.search.observation import SHALLOW, Observation, is_shallow, life_used, span_used
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.strips import StripTile
from raysearch.search.tiles import (
    MOST_TILES,
    PAPER_MASSES,
    ChirpTile,
    Region,
    Tile,
    cut,
    paper_grid,
    regular_grid,
)

# In ln f_in: the lattice's step is set by the top of a tile. Shallow tiles get the second of each.
WIDEST = 0.22, 0.45
EVEN_LIFE = 0.76, 0.5  # the lattice reads at least this share of what a tile's longest track offers
NARROWEST = 0.5  # in ln chirp_mass: slow chirps of such masses differ, so tiles share no peak
EVEN_STAY = 2.0, 4.0  # tracks of one tile stay in band for times within this factor
# For strips, the widest range of ln chirp_mass, and EVEN_LIFE. The second of each is for eccentric
# ones, and for those whose sources merge within BRIEF, which are one heavy source in a hundred.
WIDEST_STRIP, EVEN_STRIP, BRIEF = (0.4, 0.6), (0.88, 0.65), 80 * DAY
MOST_SOURCES = 0.05  # expected in a tile above SNR 8: a tile gives one peak, so few must hold two
LONGEST_TILE = 3.0  # s, at depth 1: costlier tiles are halved, so that no worker is left waiting
PER_TRANCHE = {"fast": 8e-9, "fresnel": 1e-7}  # s on the reference core, for random swarms

Item = TypeVar("Item")


@dataclass(frozen=True)
class Plan:
    tiles: tuple[PlannedTile, ...]  # the costliest first
    left_out: tuple[Tile, ...]  # their sources leave the band within days
    depth: float | None = None  # not recorded by the first release
    chirp_tiles: tuple[PlannedTile, ...] = ()  # see chirp_tiles.py

    @property
    def seconds(self) -> float:
        return sum(planned.seconds for planned in self.tiles + self.chirp_tiles)

    def record(self) -> dict[str, Any]:
        tiles, left_out = [*map(astuple, self.tiles)], [*map(astuple, self.left_out)]
        chirps = [*map(astuple, self.chirp_tiles)]
        return {"tiles": tiles, "left_out": left_out, "depth": self.depth, "chirp_tiles": chirps}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Plan":
        def tile(masses: list, band: list, eccentric: bool = False, life: Any = None) -> Tile:
            sides = (masses[0], masses[1]), (band[0], band[1]), eccentric
            return StripTile(*sides, (life[0], life[1])) if life else Tile(*sides)

        def chirp_tile(
            masses: list[float], band: list[float], _: bool, index: list[float], __: list
        ) -> Tile:
            return ChirpTile((masses[0], masses[1]), (band[0], band[1]), index=(index[0], index[1]))

        return cls(
            tuple(PlannedTile(tile(*box), *rest) for box, *rest in record["tiles"]),
            tuple(tile(*box) for box in record["left_out"]),
            record.get("depth"),
            tuple(
                PlannedTile(chirp_tile(*box), *rest) for box, *rest in record.get("chirp_tiles", ())
            ),
        )


def _uneven_strip(tile: StripTile, seen: Observation) -> bool | None:
    """Whether to halve it along the mass (True) or the lifetime; None to keep it."""
    kind = tile.eccentric or tile.life[1] < BRIEF
    if tile.widths[0] > WIDEST_STRIP[kind]:
        return True
    wanted = min(seen.duration, life_used(tile) * tile.life[1], tile.longest_in_band(seen.f_max))
    is_uneven = span_used(tile, seen) < EVEN_STRIP[kind] * wanted or tile.widths[1] > WIDEST[kind]
    is_full = tile.sources(seen.duration) > MOST_SOURCES and not tile.eccentric
    return False if is_uneven or is_full else None


def _uneven(tile: Tile, seen: Observation, shortest: float) -> bool | None:
    """Whether to halve the tile along the mass (True) or the frequency; None to keep it."""
    if isinstance(tile, StripTile):
        return _uneven_strip(tile, seen)
    kind = is_shallow(tile)
    if tile.widths[1] > WIDEST[kind]:
        return False
    lives = tile.lifetimes()
    stays = tile.times_in_band(seen.f_max).clip(shortest, seen.duration)
    if span_used(tile, seen) < EVEN_LIFE[kind] * min(stays[0, 0], life_used(tile) * lives[0, 0]):
        return bool(lives[1, 0] < lives[0, 1])
    if stays[0, 0] > EVEN_STAY[kind] * stays[1, 1]:
        stays = tile.times_in_band(seen.f_max)
        return bool(stays[1, 0] < stays[0, 1])
    if tile.sources(seen.duration) * (ECCENTRIC_SHARE if tile.eccentric else 1) > MOST_SOURCES:
        return bool(tile.widths[0] > max(NARROWEST, 5 * tile.widths[1]))
    return None


def _excess(planned: PlannedTile, ladder: LadderSettings) -> float:
    """How many times too long or too large a tile is."""
    longest = LONGEST_TILE * max(ladder.depth, 1)
    return max(planned.seconds / longest, planned.memory / LARGEST_TILE)


def _worthwhile_parts(
    tile: Tile, seen: Observation, ladder: LadderSettings, region: Region
) -> list[PlannedTile]:
    """Of a tile of free chirps, each planned anew.

    Their lives differ widely, so a half can read far more of the data than the whole. With the
    whole's number of segments, it would cost hundreds of times what it is worth.
    """
    planned = plan_if_worthwhile(tile, seen, ladder, region)
    if planned is None or _excess(planned, ladder) <= 1:
        return [planned] if planned else []
    return [p for half in tile.halves() for p in _worthwhile_parts(half, seen, ladder, region)]


def _divide(
    planned: PlannedTile, seen: Observation, ladder: LadderSettings, region: Region
) -> list[PlannedTile]:
    """Halve a costly tile until its parts are small enough. They keep its number of segments."""
    excess = _excess(planned, ladder)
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
    efforts = [Effort(tile, seen, ladder, region, planned.segments) for tile in tiles]
    each = planned.seeds / sum(effort.size.points for effort in efforts)
    costed = (e.planned(e.segments, max(each * e.size.points, FEWEST_SEEDS)) for e in efforts)
    return [part for half in costed for part in _divide(half, seen, ladder, region)]


def _even_parts(tile: Tile, seen: Observation, shortest: float) -> Iterator[Tile]:
    """Parts whose tracks are alike. One whose tracks all last under `shortest` seconds stays whole."""
    brief = tile.longest_in_band(seen.f_max) < shortest
    along_mass = None if brief else _uneven(tile, seen, shortest)
    if along_mass is None:
        yield tile
    else:
        for half in tile.halves(along_mass):
            yield from _even_parts(half, seen, shortest)


def plan_swarms(tile: Tile, seen: Observation, ladder: LadderSettings) -> PlannedTile:
    evaluations = 3 * ladder.particles * (ladder.iterations + 1)
    rows = min(tile.longest_in_band(seen.f_max), seen.duration) / seen.tranche
    seconds = PER_TILE + evaluations * rows * PER_TRANCHE[ladder.kernel]
    return PlannedTile(tile, ladder.segments[0], 0, 0, seconds, 300e6 + 600 * ladder.particles)


def _eccentric(tile: Tile) -> list[Tile]:
    """The same place, for the higher eccentricities."""
    bands = [tile.f_in] if isinstance(tile, StripTile) else cut(tile.f_in, SHALLOW)
    return [replace(tile, f_in=band, eccentric=True) for band in bands]


def _first_tiles(region: Region, ladder: LadderSettings, split: float) -> list[Tile]:
    if region.grid == "paper":
        tiles = paper_grid(region)
    elif region.grid == "regular" or ladder.seeding == "random":
        tiles = regular_grid(region, split)
    else:
        tiles = []
        for masses in cut(region.chirp_mass, PAPER_MASSES[1]):
            make = StripTile.within if masses[0] >= PAPER_MASSES[1] else Tile
            tiles += [make(masses, band) for band in cut(region.f_in, split)]
    return tiles + [own for tile in tiles if region.has_eccentric_tiles for own in _eccentric(tile)]


def cut_region(
    region: Region, ladder: LadderSettings, dataset: Dataset
) -> tuple[list[tuple[Tile, Observation]], list[Tile]]:
    """Tiles whose tracks are alike, each with its data, and the tiles that are left out."""
    kept, left_out = [], []
    for first in _first_tiles(region, ladder, dataset.settings.split):
        seen = Observation.of(dataset.tranches(first.f_in[0]))
        shortest = min(region.least_days_in_band * DAY, seen.duration)
        for tile in _even_parts(first, seen, shortest) if ladder.seeding == "lattice" else [first]:
            if tile.longest_in_band(seen.f_max) >= shortest:
                kept.append((tile, seen))
            elif not tile.eccentric:
                left_out.append(tile)
    require(
        bool(kept),
        "tiles.chirp_mass and tiles.f_in leave nothing to search: no source there stays "
        f"{region.least_days_in_band:g} days below {dataset.finest.f_max:g} Hz",
    )
    return kept, left_out


def plan_parts(
    tile: Tile, seen: Observation, ladder: LadderSettings, region: Region
) -> list[PlannedTile]:
    if ladder.seeding == "random":
        return [plan_swarms(tile, seen, ladder)]
    return _divide(plan_tile(tile, seen, ladder, region), seen, ladder, region)


def _costliest_first(tiles: list[PlannedTile]) -> tuple[PlannedTile, ...]:
    return tuple(sorted(tiles, key=lambda part: (-round(part.seconds, 6), astuple(part.tile))))


def evenly_spaced(tiles: Sequence[Item], count: int) -> list[Item]:
    """The middle tile of each of `count` equal parts of a plan. They stand for its range of costs."""
    return [tiles[int((i + 0.5) * len(tiles) / count)] for i in range(count)]


def make_plan(region: Region, ladder: LadderSettings, dataset: Dataset) -> Plan:
    kept, left_out = cut_region(region, ladder, dataset)
    planned: list[PlannedTile] = []
    for tile, seen in kept:
        planned += plan_parts(tile, seen, ladder, region)
        require(
            max(len(planned), len(kept)) <= MOST_TILES,
            f"the search needs over {MOST_TILES} tiles; narrow tiles.chirp_mass or tiles.f_in",
        )
    chirps = [
        part
        for tile, seen in chirp_tiles(region, ladder, dataset)
        for part in _worthwhile_parts(tile, seen, ladder, region)
    ]
    return Plan(_costliest_first(planned), tuple(left_out), ladder.depth, _costliest_first(chirps))
