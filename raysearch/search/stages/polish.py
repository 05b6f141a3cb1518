"""The last stage: the coherent fit on whole tranches, and the Υ₁ that is reported."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.physics.source import Template, named
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.mass_ratio import refine_mass_ratio
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.orientation import oriented

POLISH = [Rung(1, 1, 32, 0.12, resamples=5)]
LOUD = 85.0  # Υ₁ from which a fit is converged fully, at many times the cost


@dataclass(frozen=True, eq=False)
class Fit:
    """A template and its coherent statistic, Υ₁."""

    upsilon: float
    template: Array

    @property
    def parameters(self) -> Template:
        return named(self.template)


def polish(optimiser: Optimiser, points: Array) -> Fit:
    chart, table = optimiser.chart, optimiser.table_near(points)
    value, points = optimiser.refine(table, points, POLISH)
    if value >= LOUD:
        points = refine_mass_ratio(optimiser, table, value, points)
    template = np.clip(optimiser.best_template(points), *chart.bounds)
    table = Table.of(chart.resident.widened(), Footprint.around(template))
    sums = table.maximised(template[None], 1)
    return Fit(float(sums[0, 0]), oriented(template[None], sums)[0])
