"""Units of work, and the worker state that they run against. Nothing here knows of Ray."""

import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.physics.source import named
from raysearch.search.bands import band_of, reach_of
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.observation import Observation
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import subtract

Record = dict[str, Any]
"""A job's result, in types that JSON can hold."""

MOST_HALVINGS = 6  # of a tile that does not fit in memory
ECCENTRIC_PRICE = 5.0  # in Υ₁: an eccentric fit that gains less gives way to a circular one
NEARBY = 0.04, 3e-4  # relative, in mass and frequency: the second is three Doppler shifts


class Job(Protocol):
    @property
    def key(self) -> str:
        """Names the job in messages and in the journal. Equal keys mean equal results."""

    @property
    def cost(self) -> float:
        """Rough seconds, for the progress bar."""

    def run(self, searcher: "Searcher") -> Record: ...


class HostJob:
    """Marks a job that is mostly the host's work, and would keep a GPU waiting. Cores run it."""


RunJobs = Callable[[Sequence[Job], str], dict[str, Record]]
"""From jobs and a title to their results by key. A job that failed has none."""


def digest(*arrays: Array) -> str:
    return hashlib.sha256(b"".join(np.asarray(a, float).tobytes() for a in arrays)).hexdigest()[:12]


def fit_of(record: Record) -> Fit:
    return Fit(record["upsilon"], np.array(record["template"]))


def record_of(fit: Fit, searches: Sequence[TileSearch], began: float) -> Record:
    if not np.isfinite([fit.upsilon, *fit.template]).all():
        raise FloatingPointError("the search returned a value that is not finite")
    stages = {name: sum(s.stages[name] for s in searches) for name in searches[0].stages}
    return {
        "upsilon": fit.upsilon,
        "template": fit.template.tolist(),
        "evaluations": sum(search.optimiser.evaluations for search in searches),
        "lattice_points": sum(search.lattice_points for search in searches),
        "seconds": time.perf_counter() - began,
        "stages": stages,
    }


def workspace_for(planned: PlannedTile) -> int:
    """Bytes for a tile's buffers: its lattice, with room for the estimate's error, and its ladder."""
    return int(1.15 * planned.memory + 100e6)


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


@dataclass(eq=False)
class Searcher:
    """The data, resident on a device, and the settings of the search. Threads can share it."""

    device: Device
    dataset: Dataset
    region: Region
    ladder: LadderSettings
    seed: int
    may_halve: bool = True  # a tile that runs out of memory; not while others share the device
    _resident: dict[float, Resident] = field(default_factory=dict)
    _uploading: threading.Lock = field(default_factory=threading.Lock)

    def tile_jobs(self) -> list["TileJob"]:
        """The search of the whole region."""
        return [TileJob(p) for p in make_plan(self.region, self.ladder, self.dataset).tiles]

    def run(self, jobs: Sequence[Job], title: str = "") -> dict[str, Record]:
        """One after another."""
        return {job.key: job.run(self) for job in jobs}

    def on_cores(self) -> "Searcher":
        """The same on the CPU, so that a `HostJob` gives one result wherever it runs."""
        if not self.device.is_gpu:
            return self
        return Searcher(CpuDevice(), self.dataset, self.region, self.ladder, self.seed)

    def resident(self, f_in: float) -> Resident:
        return self.hold(self.dataset.tranches(f_in))

    def hold(self, tranches: Tranches) -> Resident:
        """Tranches of the data set, uploaded once."""
        with self._uploading:
            if tranches.length not in self._resident:
                try:
                    self._resident[tranches.length] = Resident.of(self.device, tranches)
                except MemoryError as error:
                    raise self.device.no_room("the data", error) from None
            return self._resident[tranches.length]

    def cleaned(self, tile: Tile, removed: Sequence[Array]) -> Resident:
        """The tile's data without the best fits of these templates."""
        if not removed:
            return self.resident(tile.f_in[0])
        tranches = band_of(self.dataset.tranches(tile.f_in[0]), tile)
        for template in removed:
            subtract(tranches, template)
        return Resident.of(self.device, tranches)

    def search(
        self,
        resident: Resident,
        planned: PlannedTile,
        *keys: int,
        ladder: LadderSettings | None = None,
    ) -> Record:
        began = time.perf_counter()
        with self.device.workspace(workspace_for(planned)):
            found = self._search(resident, planned, ladder or self.ladder, keys, MOST_HALVINGS)
        best = max((fit for fit, _ in found), key=lambda fit: fit.upsilon)
        return record_of(best, [search for _, search in found], began)

    def _search(
        self,
        resident: Resident,
        planned: PlannedTile,
        ladder: LadderSettings,
        keys: tuple[int, ...],
        halvings: int,
    ) -> list[tuple[Fit, TileSearch]]:
        tile = planned.tile
        search = TileSearch(resident, self.region, tile, tile.rng(self.seed, *keys))
        try:
            if ladder.seeding == "random":
                return [(search.with_swarms(ladder), search)]
            return [(search.with_lattice(planned.segments, planned.seeds, ladder), search)]
        except MemoryError as error:
            if not self.may_halve:
                raise
            if halvings == 0:
                raise self.device.no_room(f"1/{2**MOST_HALVINGS} of a tile", error) from None
        # Batches of templates shrink by themselves. Tables and maps shrink only with the tile.
        seen = Observation.of(resident.tranches)
        halves = [
            plan_tile(half, seen, ladder, self.region, planned.segments) for half in tile.halves()
        ]
        return [f for h in halves for f in self._search(resident, h, ladder, keys, halvings - 1)]


@dataclass(frozen=True, eq=False)
class InTile:
    planned: PlannedTile

    @property
    def cost(self) -> float:
        return self.planned.seconds


@dataclass(frozen=True, eq=False)
class TileJob(InTile):
    """Search a tile, after removing the sources that are already known."""

    removed: tuple[Array, ...] = ()

    @property
    def key(self) -> str:
        name = f"tile {self.planned.tile.name}"
        return f"{name} without {digest(*self.removed)}" if self.removed else name

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.cleaned(self.planned.tile, self.removed)
        return searcher.search(resident, self.planned, 0)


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
        noise = data.noise(*reach_of(tile, data.tranches.duration), key)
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
