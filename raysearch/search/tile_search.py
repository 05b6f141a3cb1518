"""The search of one tile, from its data to its best template."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from raysearch.arrays import Array
from raysearch.data.tranches import Tranches
from raysearch.search.chart import F_IN, FDOT, NORTH, Chart, points_of
from raysearch.search.geometry import Geometry, Observation
from raysearch.search.ladder import Climber, LadderSettings, block_rungs, second_look
from raysearch.search.lattice import Lattice
from raysearch.search.seeds import best_tracks, matched_points
from raysearch.search.swarm import Rung
from raysearch.search.tiles import Tile
from raysearch.statistic.compiled import FINE, FresnelStatistic, Table, by_track
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.orientation import oriented
from raysearch.statistic.resident import Resident

PROMISING = 72.0  # Υ₁ on the blocks above which a fit gets a second look; noise rarely does
LOOKS = 4
FINALISTS = 2  # points that go from the blocks to the tranches
HOPELESS = 10.0  # a finalist this far below the best, in Υ, is dropped
WHOLE = 0.97  # blocks that cover this share of a track need no further climb on the tranches
EXTEND = [Rung(3, 1, 32, 0.3, scatters=1), Rung(1, 1, 48, 0.3, scatters=2)]
POLISH = [Rung(1, 1, 32, 0.12, scatters=5)]
LOUD = 85.0  # above this Υ₁ a fit is polished further, to a small fraction of a unit
RIDGE_POINTS = 200  # the mass ratio has side lobes, from the last weeks before a merger
FINE_POLISH = [
    Rung(1, 24, 16, 0.25, scatters=2, scouts=8),
    Rung(1, 6, 32, 0.25, scatters=3),
    Rung(1, 2, 32, 0.2, flights=25),
    Rung(1, 1, 32, 0.03, scatters=6),
]
EARLY = (0.75, 0.9)  # the shares of a track that are fitted alone, to leave those side lobes
REFIT = [Rung(3, 1, 32, 0.3, flights=8, scouts=4), Rung(1, 2, 32, 0.2, flights=15, scouts=4)]
FOLLOW = [Rung(3, 4, 32, 0.35, scatters=2, scouts=4), Rung(1, 4, 32, 0.3, scatters=3, scouts=4)]
FOLLOW_STEP = 1.2  # a fit is carried to this many times more data at once
SUB_SWARM = 64  # particles, with random seeding


@dataclass(frozen=True, eq=False)
class Fit:
    """A template and its coherent statistic, Υ₁."""

    upsilon: float
    template: Array  # `physics.source.COLUMNS`


def observation_of(tranches: Tranches) -> Observation:
    return Observation(len(tranches.gain), tranches.length, tranches.f_max, tranches.orbits)


class TileSearch:
    """One search within `bounds`, the lowest and highest template. It keeps its own accounts."""

    def __init__(
        self, resident: Resident, bounds: tuple[Array, Array], rng: np.random.Generator
    ) -> None:
        self.resident, self.tranches, self.bounds = resident, resident.tranches, bounds
        self.device, self.rng = resident.device, rng
        self.climber = Climber(Chart(resident, *bounds), rng)
        self.stages: dict[str, float] = defaultdict(float)  # seconds
        self.lattice_points = self.map_cells = 0

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.device.wait()
        self.stages[name] += time.perf_counter() - start

    def _template(self, points: Array) -> Array:
        return self.device.download(self.climber.chart.templates(points[:1]))[0]

    def with_lattice(self, tile: Tile, segments: int, seeds: int, ladder: LadderSettings) -> Fit:
        with self._stage("tables"):
            geometry = Geometry(tile, observation_of(self.tranches), segments, ladder.mismatch)
            until = (geometry.edges[-1] - 0.5) * self.tranches.length
            blocks = Table.of(self.resident, Footprint.box(*self.bounds), FINE, until)
            blocks = blocks.merged(geometry.block_edges)
        with self._stage("maps"):
            lattice = Lattice(self.device, geometry)
            maps = lattice.maps(blocks)
        with self._stage("lattice"):
            scores = lattice.scores(maps)
            self.lattice_points, self.map_cells = lattice.points, len(maps)
        with self._stage("clustering"):
            del maps
            tracks = best_tracks(lattice, *scores, seeds)
            del scores
            points = matched_points(self.climber.chart, geometry, tracks)
        with self._stage("ladder"):
            # The maps cannot tell north from south. Υ can, and it has half their noise.
            points = np.repeat(points, 2, axis=0)
            points[1::2, NORTH] = -1
            first, measure = len(geometry.times), blocks.measure_maximised
            points = self.climber.best_first(measure, points, first)
            rungs = block_rungs(first, seeds, ladder.segments)
            points, values = self.climber.climb(measure, blocks.duration, points, rungs)
            for _ in range(LOOKS if values[0] >= PROMISING else 0):
                rungs = second_look(first, ladder.segments)
                again, gained = self.climber.climb(measure, blocks.duration, points[:1], rungs)
                if gained[0] < values[0] + 2:
                    break
                points, values = again, gained
        with self._stage("polish"):
            if values[0] >= PROMISING:
                return self._polish(self._carry(points, blocks.duration))
            hopeful = points[values >= values[0] - HOPELESS][:FINALISTS]
            return self._polish(self._leap(hopeful, blocks.duration))

    def with_swarms(self, ladder: LadderSettings) -> Fit:
        """The paper's search: particles start at random, in all eight parameters."""
        with self._stage("tables"):
            build = Table.of if ladder.kernel == "fast" else FresnelStatistic
            statistic = build(self.resident, Footprint.box(*self.bounds))
        with self._stage("ladder"):
            climber = Climber(Chart(self.resident, *self.bounds, free_angles=True), self.rng)
            count, flights = max(ladder.particles // SUB_SWARM, 1), ladder.iterations
            origins = self.rng.uniform(*self.bounds, (count, 9))
            origins[:, 5] = np.arcsin(self.rng.uniform(-1, 1, count))
            points = points_of(origins[by_track(origins, statistic.duration)])
            rungs = [
                Rung(ladder.segments[0], count, SUB_SWARM, 3 / count**0.5, 0, flights, wide=True)
            ]
            rungs += [
                Rung(segments, max(count >> step, 1), SUB_SWARM, 0.5, flights=flights)
                for step, segments in enumerate(ladder.segments)
            ]
            points, _ = climber.climb(statistic.measure, self.tranches.duration, points, rungs)
            self.climber.evaluations += climber.evaluations
        with self._stage("polish"):
            return self._polish(points)

    def _near(self, point: Array, until: float = np.inf) -> Table:
        """A table of whole tranches, a few bins wide, along the point's track."""
        return Table.of(self.resident, Footprint.around(self._template(point)), until=until)

    def _refine(self, table: Table, points: Array, rungs: list[Rung]) -> tuple[float, Array]:
        points, values = self.climber.climb(table.measure_maximised, table.duration, points, rungs)
        return float(values[0]), points

    def follow(self, template: Array, covered: float) -> Fit:
        """From a fit to the first `covered` seconds of the data."""
        with self._stage("polish"):
            points = points_of(np.clip(template, *self.bounds)[None])
            return self._polish(self._carry(points, covered))

    def _carry(self, points: Array, covered: float) -> Array:
        """Extend fits to all the data in steps, which shorten as the merger nears.

        The last weeks before a merger hold most of the cycles that tell mass ratios apart, so
        a fit cannot be extrapolated far into them.
        """
        while True:
            merger = 3 * points[0, F_IN] / (8 * points[0, FDOT])
            until = min(FOLLOW_STEP * covered, (merger + covered) / 2)
            table = self._near(points, max(until, covered + self.tranches.length))
            if table.duration <= covered:
                return points
            points, covered = self._refine(table, points, FOLLOW)[1], table.duration

    def _leap(self, points: Array, covered: float) -> Array:
        """Extend fits to all the data at once, which is enough for noise, and keep the best."""
        found = []
        for point in points[:, None]:
            table = self._near(point)
            if covered >= WHOLE * table.duration:
                return points
            found.append(self._refine(table, point, EXTEND))
        return max(found, key=lambda entry: entry[0])[1]

    def _scan(self, table: Table, point: Array, duration: float) -> tuple[float, Array]:
        """Climb from the best point of the ridge that keeps the phase of the first `duration`."""
        ridge = self.climber.chart.along_ridge(point[0], duration, RIDGE_POINTS)
        ridge = self.climber.best_first(table.measure_maximised, ridge, 1)
        return self._refine(table, ridge, FINE_POLISH)

    def _summit(self, table: Table, value: float, point: Array) -> tuple[float, Array]:
        for _ in range(2 * LOOKS):
            gained, again = self._scan(table, point, table.duration)
            if gained > value:
                point, table = again, self._near(again)
            if gained < value + 0.5:
                return max(gained, value), point
            value = gained
        return value, point

    def _escape(self, value: float, point: Array) -> Array:
        """Leave a side lobe in mass ratio, if the point is on one.

        Such a fit gives up some of the early phase to match the last weeks, so the ridge through
        it misses the peak. The ridge through a fit to the early part alone does not.
        """
        for _ in range(LOOKS):
            before = value
            for share in EARLY:
                table = self._near(point)
                early = self._near(point, max(share * table.duration, self.tranches.length))
                refitted = self._refine(early, point, REFIT)[1]
                gained, again = self._scan(table, refitted, early.duration)
                gained, again = self._summit(self._near(again), gained, again)
                if gained > value:
                    value, point = gained, again
            if value < before + 2:
                break
        return point

    def _polish(self, point: Array) -> Fit:
        table = self._near(point)
        value, point = self._refine(table, point, POLISH)
        if value >= LOUD:
            point = self._escape(*self._summit(table, value, point))
        template = np.clip(self._template(point), *self.bounds)[None]
        table = Table.of(self.resident.widened(), Footprint.around(template[0]))
        sums = table.maximised(template, 1)
        return Fit(float(sums[0, 0]), oriented(template, sums)[0])
