"""Maximise Υ within a tile by rungs of swarms: what the stages after the lattice share."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from raysearch.common import Array
from raysearch.search.chart import NORTH, Chart
from raysearch.search.swarm import Rung, run_swarms
from raysearch.statistic.compiled import Measure, Table
from raysearch.statistic.footprint import Footprint


@cache
def _restarted(count: int) -> tuple[Array, Array]:
    """The rank of the point that each restart begins at, and the sign of its hemisphere.

    The best point gets half of them, the next a quarter, and so on. Some look in the other
    hemisphere, whose Doppler shift is the same.
    """
    index = np.arange(count)
    return (-np.log2(1 - (index + 0.5) / count)).astype(int), np.where(index % 4 == 3, -1, 1)


@dataclass
class Optimiser:
    """Its points are those of the chart, in rows ordered best first."""

    chart: Chart
    rng: np.random.Generator
    evaluations: int = 0

    def best_first(self, measure: Measure, points: Array, n_segments: int) -> Array:
        device, values = self.chart.device, np.empty(len(points), np.float32)

        def batch(part: range) -> None:
            own = slice(part.start, part.stop)
            measured = measure(self.chart.templates(points[own]), n_segments)
            values[own] = device.download(measured)[:, 0]

        device.in_batches(batch, range(len(points)))
        self.evaluations += len(points)
        return points.take((-values).argsort(), axis=0)

    def run_rungs(
        self, measure: Measure, duration: float, points: Array, rungs: list[Rung]
    ) -> tuple[Array, Array]:
        """The points that are left after the last rung, and their values."""
        values = np.zeros(len(points))
        for rung in rungs:
            origins = points[: rung.swarms]
            self.evaluations += rung._replace(swarms=len(origins)).evaluations
            if rung.restarts:
                ranks, signs = _restarted(rung.restarts)
                restarts = points.take(ranks, axis=0, mode="clip")
                restarts[:, NORTH] *= signs
                origins = np.concatenate([restarts, origins])
            key = int(self.rng.integers(2**63))
            points, values = run_swarms(self.chart, measure, duration, origins, rung, key)
        return points, values

    def refine(self, table: Table, points: Array, rungs: list[Rung]) -> tuple[float, Array]:
        """The same on a table, with the orientation maximised: the best value, and the points."""
        points, values = self.run_rungs(table.measure_maximised, table.duration, points, rungs)
        return float(values[0]), points

    def best_template(self, points: Array) -> Array:
        return self.chart.device.download(self.chart.templates(points[:1]))[0]

    def table_near(self, points: Array, until: float = np.inf) -> Table:
        """A table of whole tranches, a few bins wide, along the best point's track."""
        footprint = Footprint.around(self.best_template(points))
        return Table.of(self.chart.resident, footprint, until=until)
