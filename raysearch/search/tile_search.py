"""The search of one tile, from its data to its best template."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.data.tranches import Tranches
from raysearch.search.chart import NORTH, Chart
from raysearch.search.geometry import Geometry, Observation
from raysearch.search.ladder import Climber, LadderSettings, Measure, Rung, block_rungs
from raysearch.search.lattice import Lattice
from raysearch.search.swarm import peaks
from raysearch.search.tiles import Tile
from raysearch.statistic.compiled import FINE, FresnelStatistic, Resident, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.orientation import oriented

FINALISTS = 3  # points that go from the blocks to the tranches
HOPELESS = 12.0  # a finalist this far below the best, in Υ, is dropped
WHOLE = 0.97  # blocks that cover this share of a track need no further climb on the tranches
POLISH = Rung(1, 1, 32, 0.12, scatters=7)
LOUD = 70.0  # above this Υ a point is polished further, to a small fraction of a unit
FINE_POLISH = [Rung(1, 1, 64, 0.3, flights=30), Rung(1, 1, 32, 0.03, scatters=6)]
EXTEND = [Rung(4, 1, 32, 0.3, scatters=2), Rung(2, 1, 32, 0.3, scatters=2), Rung(1, 1, 48, 0.3, 2)]
SUB_SWARM = 64  # particles, with random seeding


@dataclass(frozen=True, eq=False)
class Fit:
    """A template and its coherent statistic, Υ₁."""

    upsilon: float
    template: Array  # `physics.source.COLUMNS`


def observation_of(tranches: Tranches) -> Observation:
    return Observation(len(tranches.gain), tranches.length, tranches.f_max, tranches.orbits)


def _maximised(table: Table) -> Measure:
    def measure(templates: DeviceArray, n_segments: int) -> DeviceArray:
        return table.maximised(templates, n_segments)[:, 0]

    return measure


class TileSearch:
    """One search within `bounds`, the lowest and highest template. It keeps its own accounts."""

    def __init__(
        self, resident: Resident, bounds: tuple[Array, Array], rng: np.random.Generator
    ) -> None:
        self.resident, self.tranches, self.bounds = resident, resident.tranches, bounds
        self.device, self.rng = resident.device, rng
        self.climber = Climber(Chart(self.device, self.tranches, *bounds), rng)
        self.stages: dict[str, float] = defaultdict(float)  # seconds
        self.lattice_points = self.map_cells = 0

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.stages[name] += time.perf_counter() - start

    def _footprint(self) -> Footprint:
        return Footprint.box(*self.bounds, self.tranches.duration, self.tranches.f_max)

    def _templates(self, points: Array) -> Array:
        return self.device.download(self.climber.chart.templates(self.device.upload(points)))

    def with_lattice(self, tile: Tile, segments: int, seeds: int, ladder: LadderSettings) -> Fit:
        geometry = Geometry(tile, observation_of(self.tranches), segments, ladder.mismatch)
        lattice = Lattice(geometry)
        with self._stage("tables"):
            until = (geometry.edges[-1] - 0.5) * self.tranches.length
            blocks = Table.of(self.resident, self._footprint(), FINE, until)
            blocks = blocks.merged(geometry.block_edges)
        with self._stage("maps"):
            maps = lattice.maps(blocks)
        with self._stage("lattice"):
            scores = lattice.scores(blocks, maps)
            self.lattice_points, self.map_cells = lattice.points, len(maps)
        with self._stage("clustering"):
            points = self.climber.chart.inside(lattice.seeds(blocks, *scores, seeds))
            del maps, scores
        with self._stage("ladder"):
            # The maps cannot tell north from south. Υ can, and it has half their noise.
            points = np.repeat(points, 2, axis=0)
            points[1::2, NORTH] = -1
            first, measure = len(geometry.times), _maximised(blocks)
            points = points[np.argsort(-self.climber.rank(measure, points, first), kind="stable")]
            rungs = block_rungs(first, seeds, ladder.segments)
            points, values = self.climber.climb(measure, blocks.duration, points, rungs)
        with self._stage("polish"):
            hopeful = points[values >= values[0] - HOPELESS][:FINALISTS]
            return self.finish(hopeful, blocks.duration)

    def with_swarms(self, ladder: LadderSettings) -> Fit:
        """The paper's search: particles start at random, in all eight parameters."""
        with self._stage("tables"):
            build = Table.of if ladder.kernel == "fast" else FresnelStatistic
            measure = build(self.resident, self._footprint()).upsilon
        with self._stage("ladder"):
            chart = Chart(self.device, self.tranches, *self.bounds, free_angles=True)
            climber, duration = Climber(chart, self.rng), self.tranches.duration
            count = max(ladder.particles // SUB_SWARM, 1)
            points = self._roam(climber, measure, count, ladder)
            rungs = [
                Rung(segments, max(count >> step, 1), SUB_SWARM, 0.5, flights=ladder.iterations)
                for step, segments in enumerate(ladder.segments)
            ]
            points, _ = climber.climb(measure, duration, points, rungs)
            self.climber.evaluations += climber.evaluations
        with self._stage("polish"):
            return self.finish(points[:1], duration)

    def _roam(
        self, climber: Climber, measure: Measure, count: int, ladder: LadderSettings
    ) -> Array:
        """Fly swarms that span the tile, and cluster their particles into sub-swarms' origins."""
        low, high = self.bounds
        templates = self.rng.uniform(low, high, (count * SUB_SWARM, 9))
        templates[:, 5] = np.arcsin(self.rng.uniform(-1, 1, len(templates)))
        templates[:, 6] = np.arccos(self.rng.uniform(-1, 1, len(templates)))
        points = Chart.points(templates).reshape(count, SUB_SWARM, 9)
        rung = Rung(ladder.segments[0], count, SUB_SWARM, 0, flights=ladder.iterations)
        duration, origins = self.tranches.duration, points[:, 0]
        axes = self.device.download(climber.chart.frames(origins, rung.segments, duration).axes)
        offsets = (points - origins[:, None])[..., :NORTH].transpose(0, 2, 1)
        start = self.device.upload(np.linalg.solve(axes, offsets).transpose(0, 2, 1))
        points, values = climber.launch(measure, duration, origins, rung, start).members()
        return points[peaks(np.linalg.solve(axes[0], points[:, :NORTH].T).T, values, 1.0)]

    def _near(self, point: Array) -> Table:
        """A table of whole tranches, a few bins wide, along the point's track."""
        template, tranches = self._templates(point)[0], self.tranches
        return Table.of(self.resident, Footprint.around(template, tranches.duration, tranches.f_max))

    def finish(self, points: Array, covered: float) -> Fit:
        """The best of points that were fitted to the first `covered` seconds, fitted to all."""
        found = []
        for point in points[:, None]:
            table = self._near(point)
            rungs = [POLISH] if covered >= WHOLE * table.duration else EXTEND
            point, value = self.climber.climb(_maximised(table), table.duration, point, rungs)
            found.append((value[0], point, table))
            if covered >= WHOLE * table.duration:
                break
        value, point, table = max(found, key=lambda entry: entry[0])
        if covered < WHOLE * table.duration:
            point, (value,) = self.climber.climb(_maximised(table), table.duration, point, [POLISH])
        for _ in range(8 if value >= LOUD else 0):
            table, before = self._near(point), value
            point, (value,) = self.climber.climb(
                _maximised(table), table.duration, point, FINE_POLISH
            )
            if value < before + 0.3:
                break
        template = np.clip(self._templates(point), *self.bounds)
        sums = self.device.download(table.maximised(self.device.upload(template), 1))
        return Fit(float(sums[0, 0]), oriented(template, sums)[0])
