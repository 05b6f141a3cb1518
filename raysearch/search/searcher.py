"""The worker that searches: a device, the data on it, and the settings of the search."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.device.backends import Backend, open_device
from raysearch.device.cpu import CpuDevice
from raysearch.families.family import Signal
from raysearch.jobs.job import Job, Record, Worker
from raysearch.jobs.runner import Setup
from raysearch.search.bands import band_of
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.observation import Observation
from raysearch.search.selfcheck import check_device
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.resident import Resident

MOST_HALVINGS = 6  # of a tile that does not fit in memory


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


@dataclass(eq=False)
class Searcher(Worker):
    """The data, resident on a device, and the settings of the search. Threads can share it."""

    dataset: Dataset
    region: Region
    ladder: LadderSettings
    seed: int
    _resident: dict[float, Resident] = field(default_factory=dict)
    _uploading: threading.Lock = field(default_factory=threading.Lock)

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

    def cleaned(self, tile: Tile, removed: Sequence[Signal]) -> Resident:
        """The tile's data without these signals."""
        if not removed:
            return self.resident(tile.f_in[0])
        tranches = band_of(self.dataset.tranches(tile.f_in[0]), tile, removed)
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
class SearchSetup(Setup):
    """Makes a `Searcher`, once its device has passed the self-check."""

    dataset: Dataset
    region: Region
    ladder: LadderSettings
    seed: int

    def __call__(self, backend: Backend) -> Searcher:
        device = open_device(backend)
        check_device(device)
        searcher = Searcher(device, self.dataset, self.region, self.ladder, self.seed)
        for tranches in self.dataset.by_length.values():
            searcher.hold(tranches)
        return searcher

    @property
    def size(self) -> int:
        return sum(t.spectra.nbytes + t.gain.nbytes for t in self.dataset.by_length.values())
