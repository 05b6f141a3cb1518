"""The last stage: the coherent fit to the whole track, and the Υ₁ that is reported."""

from dataclasses import dataclass

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.families.template import Template, named, with_values
from raysearch.search.chart import Chart
from raysearch.search.climb import Climb
from raysearch.search.optimiser import Optimiser
from raysearch.search.peaks import Ranked, copies
from raysearch.search.stages.ladder import escape
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.orientation import oriented
from raysearch.statistic.resident import Resident

# The lattice leaves out the end of a merger's track, into which its fit cannot be extrapolated.
EXTEND = [Climb(n, 32, 12, 0.8) for n in (16, 8, 4, 2, 1)]
POLISH = [Rung(1, 1, 96, 0.08, resamples=2)]  # swarms also feel the antenna pattern, unlike climbs
LOUD = 85.0  # Υ₁ from which a fit is converged fully, at many times the cost
CONVERGE = [Rung(1, 2, 128, 0.15, resamples=7), Rung(1, 1, 64, 0.02, resamples=3)]
ESCAPE = [Climb(n, 96, 8, 1.2) for n in (16, 10, 6, 4, 2, 1)]
MOST_ESCAPES = 6  # they end sooner, once Υ stops rising
# A spin is reported only if it raises Υ₁ by this. 5% of sources without spin pass that by chance.
SPIN_PRICE = 4.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A template and its coherent statistic, Υ₁."""

    upsilon: float
    template: Array

    @property
    def parameters(self) -> Template:
        return named(self.template)


def _converged(optimiser: Optimiser, fits: Ranked) -> tuple[Ranked, Table]:
    for _ in range(MOST_ESCAPES):
        table = optimiser.table_near(optimiser.best_template(fits.points))
        before = fits = optimiser.run(table, fits.points, POLISH)
        fits = escape(optimiser, table, fits, ESCAPE)
        if fits.best < before.best + 1:
            break
    return optimiser.run(table, fits.points, CONVERGE), table


def polish(optimiser: Optimiser, points: Buffer, covered: float, price: float = SPIN_PRICE) -> Fit:
    """From fits to the first `covered` seconds of the data, the best first."""
    table = optimiser.table_near(optimiser.best_template(points))
    if table.duration > covered:
        points = optimiser.run(table, copies(points.first(8), 4), EXTEND).points
        points = optimiser.best_first(table, points, 1, 1).points
    chart, fits = optimiser.chart, optimiser.run(table, points, POLISH)
    if loud := fits.best >= LOUD:
        fits, table = _converged(optimiser, fits)
    low, high = (with_values(bound, spin=0) for bound in chart.bounds)
    spinless = Optimiser(Chart(chart.resident, low, high), optimiser.rng)
    rungs: list[Climb | Rung] = [Climb(1, 8, 12, 0.7), *(CONVERGE if loud else POLISH)]
    plain = spinless.run(table, fits.points, rungs)
    optimiser.evaluations += spinless.evaluations
    template = optimiser.best_template((plain if plain.best > fits.best - price else fits).points)
    return final_fit(chart.resident, template)


def final_fit(resident: Resident, template: Array) -> Fit:
    """With its best orientation, and the Υ₁ that is reported."""
    table = Table.of(resident.widened(), Footprint.around(template))
    sums = table.maximised(template[None], 1)
    return Fit(float(sums[0, 0]), oriented(template[None], sums)[0])
