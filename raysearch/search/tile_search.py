"""The search of one tile, from its data to its best template: the stages, in order."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from raysearch.common import Array
from raysearch.search.chart import Chart, points_of
from raysearch.search.geometry import Geometry, Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.extension import extend_to_end
from raysearch.search.stages.ladder import LadderSettings, run_ladder
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.polish import Fit, polish
from raysearch.search.stages.random_swarms import run_random_swarms
from raysearch.search.stages.seeds import best_tracks, matched_points
from raysearch.search.tiles import Tile
from raysearch.statistic.compiled import FINE, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident


class TileSearch:
    """One search within `bounds`, the lowest and highest template. It counts its own cost."""

    def __init__(
        self, resident: Resident, bounds: tuple[Array, Array], rng: np.random.Generator
    ) -> None:
        self.resident, self.bounds, self.rng = resident, bounds, rng
        self.optimiser = Optimiser(Chart(resident, *bounds), rng)
        self.stages: dict[str, float] = defaultdict(float)  # seconds
        self.lattice_points = 0

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.resident.device.wait()
        self.stages[name] += time.perf_counter() - start

    def with_lattice(self, tile: Tile, segments: int, seeds: int, ladder: LadderSettings) -> Fit:
        optimiser, tranches = self.optimiser, self.resident.tranches
        with self._stage("tables"):
            geometry = Geometry(tile, Observation.of(tranches), segments, ladder.mismatch)
            until = (geometry.edges[-1] - 0.5) * tranches.length
            blocks = Table.of(self.resident, Footprint.box(*self.bounds), FINE, until)
            blocks = blocks.merged(geometry.block_edges)
        with self._stage("maps"):
            lattice = Lattice(self.resident.device, geometry)
            maps = lattice.maps(blocks)
        with self._stage("lattice"):
            scores, self.lattice_points = lattice.scores(maps), lattice.points
        with self._stage("clustering"):
            del maps
            tracks = best_tracks(lattice, *scores, seeds)
            del scores
            points = matched_points(optimiser.chart, geometry, tracks)
        with self._stage("ladder"):
            first = len(geometry.times)
            points = run_ladder(optimiser, blocks, points, first, seeds, ladder.segments)
        with self._stage("polish"):
            return polish(optimiser, extend_to_end(optimiser, points, blocks.duration))

    def with_swarms(self, ladder: LadderSettings) -> Fit:
        """The paper's search."""
        with self._stage("tables"):
            build = Table.of if ladder.kernel == "fast" else FresnelStatistic
            statistic = build(self.resident, Footprint.box(*self.bounds))
        with self._stage("ladder"):
            points = run_random_swarms(self.optimiser, statistic, ladder)
        with self._stage("polish"):
            return polish(self.optimiser, points)

    def follow(self, template: Array, covered: float) -> Fit:
        """From a fit to the first `covered` seconds of the data."""
        with self._stage("polish"):
            points = points_of(np.clip(template, *self.bounds)[None])
            return polish(self.optimiser, extend_to_end(self.optimiser, points, covered))
