"""The search of one tile, from its data to its best template: the stages, in order."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.families.template import named, with_values
from raysearch.search.chart import Chart, points_of
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.ladder import LadderSettings, climb_ladder, escape, side_lobe_rungs
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.polish import SPIN_PRICE, Fit, polish
from raysearch.search.stages.random_swarms import run_random_swarms
from raysearch.search.stages.seeds import best_points
from raysearch.search.strips import StripTile
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident

STRIP_ROOM = 1e-3  # of f_in: how far beyond a strip its table reaches


class TileSearch:
    """One search of a tile of the region. It counts its own cost."""

    def __init__(
        self,
        resident: Resident,
        region: Region,
        tile: Tile,
        rng: np.random.Generator,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        self.resident, self.region, self.tile, self.rng = resident, region, tile, rng
        self.bounds = bounds or region.bounds(tile)
        self.optimiser = Optimiser(Chart(resident, *self.bounds), rng)
        self.stages: dict[str, float] = defaultdict(float)  # seconds
        self.lattice_points = 0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.resident.device.wait()
        self.stages[name] += time.perf_counter() - start

    def footprint(self) -> Footprint:
        box = Footprint.box(*self.bounds)
        if not isinstance(self.tile, StripTile):
            return box
        low, high = self.tile.band_at(named(box.corners).chirp_mass[:, 0])
        f = np.column_stack([low, low, high, high]) * (1 + STRIP_ROOM * np.array([-1, -1, 1, 1]))
        return Footprint(with_values(box.corners, f_in=f))

    def seeded(self, geometry: Geometry, footprint: Footprint, seeds: int) -> tuple[Table, Buffer]:
        """The table of blocks, and the lattice's best points."""
        with self.stage("maps"):
            edges = geometry.block_edges  # before the first launch: see `Lattice`
            lattice = Lattice(self.optimiser.chart, geometry)
        with self.stage("tables"):
            blocks = Table.of_blocks(self.resident, footprint, edges)
        with self.stage("maps"):
            maps = lattice.maps(blocks)
        with self.stage("lattice"):
            scores, self.lattice_points = lattice.scores(maps), lattice.points
        with self.stage("clustering"):
            del maps
            return blocks, best_points(lattice, scores, seeds)

    def with_lattice(self, segments: int, seeds: int, ladder: LadderSettings) -> Fit:
        optimiser, seen = self.optimiser, Observation.of(self.resident.tranches)
        geometry = Geometry(self.tile, seen, segments, ladder.mismatch, self.region)
        blocks, points = self.seeded(geometry, self.footprint(), seeds)
        with self.stage("ladder"):
            first = len(geometry.times)
            fits = climb_ladder(optimiser, blocks, points, first, seeds, ladder.segments)
            fits = escape(optimiser, blocks, fits, side_lobe_rungs(first))
        with self.stage("polish"):
            return polish(optimiser, fits.points, blocks.duration)

    def with_swarms(self, ladder: LadderSettings) -> Fit:
        """The paper's search."""
        with self.stage("tables"):
            build = Table.with_blocks if ladder.kernel == "fast" else FresnelStatistic
            statistic = build(self.resident, Footprint.box(*self.bounds))
        with self.stage("ladder"):
            points = run_random_swarms(self.optimiser, statistic, ladder)
        with self.stage("polish"):
            return polish(self.optimiser, points, np.inf)

    def follow(self, template: Array, covered: float, price: float = SPIN_PRICE) -> Fit:
        """From a fit to the first `covered` seconds of the data."""
        with self.stage("polish"):
            points = points_of(
                np.clip(template, *self.bounds)[None], self.resident.tranches.duration
            )
            origins = self.resident.device.upload(points.repeat(8, axis=0))
            return polish(self.optimiser, origins, covered, price)
