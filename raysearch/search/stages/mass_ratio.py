"""Find the peak on the ridge of mass ratio and eccentricity, where a merger makes side lobes."""

from raysearch.common import Array
from raysearch.search.optimiser import Optimiser
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import Table

RIDGE_POINTS = 200  # fewer can step over a lobe
MOST_SCANS, MOST_ROUNDS = 8, 4  # both end sooner, once Υ stops rising
FROM_RIDGE = [
    Rung(1, 24, 16, 0.25, resamples=2, restarts=8),
    Rung(1, 6, 32, 0.25, resamples=3),
    Rung(1, 2, 32, 0.2, iterations=25),
    Rung(1, 1, 32, 0.03, resamples=6),
]
EARLY = (0.75, 0.9)  # the shares of a track that are fitted alone, to leave a side lobe
EARLY_FIT = [
    Rung(3, 1, 32, 0.3, iterations=8, restarts=4),
    Rung(1, 2, 32, 0.2, iterations=15, restarts=4),
]


def _scan(optimiser: Optimiser, table: Table, point: Array, span: float) -> tuple[float, Array]:
    """Refine the best points of the ridge that keeps the phase of the first `span` seconds."""
    ridge = optimiser.chart.along_ridge(point[0], span, RIDGE_POINTS)
    ridge = optimiser.best_first(table.measure_maximised, ridge, 1)
    return optimiser.refine(table, ridge, FROM_RIDGE)


def _scan_until_converged(
    optimiser: Optimiser, table: Table, value: float, point: Array
) -> tuple[float, Array]:
    for _ in range(MOST_SCANS):
        gained, again = _scan(optimiser, table, point, table.duration)
        if gained > value:
            point, table = again, optimiser.table_near(again)
        if gained < value + 0.5:
            return max(gained, value), point
        value = gained
    return value, point


def refine_mass_ratio(optimiser: Optimiser, table: Table, value: float, point: Array) -> Array:
    """Scan the point's own ridge, then those of fits to the early part of its track.

    A fit on a side lobe gives up some of the early phase to match the last weeks, so the ridge
    through it misses the peak. The ridge through a fit to the early part alone does not.
    """
    value, point = _scan_until_converged(optimiser, table, value, point)
    tranche = optimiser.chart.resident.tranches.length
    for _ in range(MOST_ROUNDS):
        before = value
        for share in EARLY:
            table = optimiser.table_near(point)
            early = optimiser.table_near(point, max(share * table.duration, tranche))
            refitted = optimiser.refine(early, point, EARLY_FIT)[1]
            gained, again = _scan(optimiser, table, refitted, early.duration)
            table = optimiser.table_near(again)
            gained, again = _scan_until_converged(optimiser, table, gained, again)
            if gained > value:
                value, point = gained, again
        if value < before + 2:
            break
    return point
