"""Maximise Υ within a tile by climbs and swarms: what the stages after the lattice share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.physics.constants import DAY
from raysearch.search.chart import Chart
from raysearch.search.climb import Climb, run_climb
from raysearch.search.peaks import Ranked, ranked
from raysearch.search.swarm import Rung, run_swarms
from raysearch.statistic.compiled import Measure, Table
from raysearch.statistic.layout import Resolution

NEAR = Resolution(cells_per_bin=4, chirp_step=0.5, knot_spacing=12 * DAY, margin=1.5)
KEPT = 16  # points, after the last rung


@dataclass
class Optimiser:
    """Its points are those of the chart, the best first."""

    chart: Chart
    rng: np.random.Generator
    evaluations: int = 0  # of whole templates

    def best_first(self, table: Table, points: Buffer, n_segments: int, keep: int) -> Ranked:
        self.evaluations += len(points)
        values = table.measure_maximised(self.chart.templates(points), n_segments)
        return ranked(points, values, keep)

    def run(
        self,
        table: Any,
        points: Buffer,
        rungs: Sequence[Climb | Rung],
        measure: Measure | None = None,
        kept: int = KEPT,
    ) -> Ranked:
        """On a `Table`, with the orientation maximised. Swarms alone can take any statistic's `measure`."""
        keys = [bits >> 1 for bits in self.rng.bit_generator.random_raw(len(rungs)).tolist()]
        counts = [rung.points for rung in rungs[1:]]
        for rung, key, keep in zip(rungs, keys, [*counts, kept], strict=True):
            origins = points.first(rung.points)
            if isinstance(rung, Climb):
                self.evaluations += len(origins)
                found = run_climb(self.chart, table, origins, rung, key)
            else:
                self.evaluations += len(origins) * rung.particles * len(rung.moves)
                found = run_swarms(self.chart, table, origins, rung, key, measure)
            best = found.peaks(self.chart, keep)
            points = best.points
        return best

    def best_template(self, points: Buffer) -> Array:
        template = self.chart.device.download(self.chart.templates(points.first(1)))[0]
        return template.clip(*self.chart.bounds)

    def table_near(self, template: Array) -> Table:
        return Table.along(self.chart.resident, template, NEAR)
