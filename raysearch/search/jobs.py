"""The jobs that search one tile: in the data, in fresh noise, or from an earlier fit."""

import time
from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import Array
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import named
from raysearch.jobs.job import Record, digest
from raysearch.search.bands import reach_in_time
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.observation import Observation
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher, record_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.resident import Resident

ECCENTRIC_PRICE = 5.0  # in Υ₁: an eccentric fit that gains less gives way to a circular one
NEARBY = 0.04, 3e-4  # relative, in mass and frequency: the second is three Doppler shifts


def tile_around(template: Array, region: Region, eccentric: bool) -> Tile:
    p, sides = named(template), 1 + np.outer(NEARBY, [-1, 1])
    masses = np.clip(p.chirp_mass * sides[0], *region.chirp_mass)
    band = np.clip(p.f_in * sides[1], *region.f_in)
    return Tile(tuple(masses), tuple(band), eccentric)


def search_around(
    resident: Resident, region: Region, template: Array, eccentric: bool, rng: np.random.Generator
) -> tuple[TileSearch, Fit]:
    """Search deeply, over the whole sky, the chirp masses and frequencies next to a template's."""
    tile = tile_around(template, region, eccentric)
    planned = plan_tile(tile, Observation.of(resident.tranches), LadderSettings(depth=100), region)
    search = TileSearch(resident, region, tile, rng)
    return search, search.with_lattice(planned.segments, planned.seeds, LadderSettings())


@dataclass(frozen=True, eq=False)
class InTile:
    planned: PlannedTile

    @property
    def cost(self) -> float:
        return self.planned.seconds


@dataclass(frozen=True, eq=False)
class TileJob(InTile):
    """Search a tile, after removing the sources that are already known."""

    removed: tuple[Signal, ...] = ()

    @property
    def key(self) -> str:
        name = f"tile {self.planned.tile.name}"
        return f"{name} without {digest(*digits_of(self.removed))}" if self.removed else name

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.cleaned(self.planned.tile, self.removed)
        return searcher.search(resident, self.planned, 0)


def tile_jobs(searcher: Searcher) -> list[TileJob]:
    """The search of its whole region."""
    return [TileJob(p) for p in make_plan(searcher.region, searcher.ladder, searcher.dataset).tiles]


@dataclass(frozen=True, eq=False)
class BackgroundJob(InTile):
    """The same search on fresh noise with the same gaps and weights."""

    realisation: int

    @property
    def key(self) -> str:
        return f"background {self.realisation} of {self.planned.tile.name}"

    def run(self, searcher: Searcher) -> Record:
        tile = self.planned.tile
        data = searcher.resident(tile.f_in[0])
        key = int(tile.rng(searcher.seed, 1, self.realisation).integers(2**63))
        noise = data.noise(*reach_in_time(tile, data.tranches), key)
        return searcher.search(noise, self.planned, 2, self.realisation)


@dataclass(frozen=True, eq=False)
class FollowJob(InTile):
    """Extend a fit to the first `covered` seconds of the data to their end."""

    template: Array
    covered: float

    @property
    def key(self) -> str:
        return f"follow {digest(self.template, np.array(self.covered))} in {self.planned.tile.name}"

    def run(self, searcher: Searcher) -> Record:
        began, tile = time.perf_counter(), self.planned.tile
        # The short data may have put the source in the wrong tile, so the mass is left freer.
        masses = np.clip(np.multiply(tile.chirp_mass, [0.8, 1.25]), *searcher.region.chirp_mass)
        resident, region = searcher.resident(tile.f_in[0]), searcher.region
        freer = replace(tile, chirp_mass=tuple(masses))
        search = TileSearch(resident, region, freer, tile.rng(searcher.seed, 3))
        extended = search.follow(self.template, self.covered)
        # An extended fit can end on a side lobe. A small lattice around it cannot.
        kinds = (False, True)[: 1 + region.has_eccentric_tiles]
        found = [search_around(resident, region, extended.template, e, search.rng) for e in kinds]
        found.append((search, extended))
        _, best = max(found, key=lambda f: f[1].upsilon - ECCENTRIC_PRICE * f[0].tile.eccentric)
        return record_of(best, [each for each, _ in found], began)
