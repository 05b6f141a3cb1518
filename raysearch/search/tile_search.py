"""The search of one tile, from its data to its best template: the stages, in order."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from raysearch.common import Array
from raysearch.search.chart import Chart, points_of
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.ladder import LadderSettings, run_ladder
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.polish import SPIN_PRICE, Fit, polish
from raysearch.search.stages.random_swarms import run_random_swarms
from raysearch.search.stages.seeds import best_points
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import ROUGH, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident


class TileSearch:
    """One search of a tile of the region. It counts its own cost."""

    def __init__(
        self, resident: Resident, region: Region, tile: Tile, rng: np.random.Generator
    ) -> None:
        self.resident, self.region, self.tile, self.rng = resident, region, tile, rng
        self.bounds = region.bounds(tile)
        self.optimiser = Optimiser(Chart(resident, *self.bounds), rng)
        self.stages: dict[str, float] = defaultdict(float)  # seconds
        self.lattice_points = 0

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.resident.device.wait()
        self.stages[name] += time.perf_counter() - start

    def with_lattice(self, segments: int, seeds: int, ladder: LadderSettings) -> Fit:
        optimiser, tranches = self.optimiser, self.resident.tranches
        with self._stage("tables"):
            seen = Observation.of(tranches)
            geometry = Geometry(self.tile, seen, segments, ladder.mismatch, self.region)
            until = (geometry.edges[-1] - 0.5) * tranches.length
            blocks = Table.of(self.resident, Footprint.box(*self.bounds), ROUGH, until)
            blocks = blocks.merged(geometry.block_edges)
        with self._stage("maps"):
            lattice = Lattice(optimiser.chart, geometry)
            maps = lattice.maps(blocks)
        with self._stage("lattice"):
            scores, self.lattice_points = lattice.scores(maps), lattice.points
        with self._stage("clustering"):
            del maps
            points = best_points(lattice, scores, seeds)
            del scores, lattice
        with self._stage("ladder"):
            first = len(geometry.times)
            points = run_ladder(optimiser, blocks, points, first, seeds, ladder.segments)
        with self._stage("polish"):
            return polish(optimiser, points, blocks.duration)

    def with_swarms(self, ladder: LadderSettings) -> Fit:
        """The paper's search."""
        with self._stage("tables"):
            build = Table.of if ladder.kernel == "fast" else FresnelStatistic
            statistic = build(self.resident, Footprint.box(*self.bounds))
        with self._stage("ladder"):
            points = run_random_swarms(self.optimiser, statistic, ladder)
        with self._stage("polish"):
            return polish(self.optimiser, points, np.inf)

    def follow(self, template: Array, covered: float, price: float = SPIN_PRICE) -> Fit:
        """From a fit to the first `covered` seconds of the data."""
        with self._stage("polish"):
            points = points_of(
                np.clip(template, *self.bounds)[None], self.resident.tranches.duration
            )
            origins = self.resident.device.upload(points.repeat(8, axis=0))
            return polish(self.optimiser, origins, covered, price)
