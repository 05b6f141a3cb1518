"""Extend fits from the part of the data that they cover to the end of their tracks."""

from raysearch.common import Array
from raysearch.search.chart import F_IN, FDOT
from raysearch.search.optimiser import Optimiser
from raysearch.search.swarm import Rung

GROWTH = 1.2  # of the data in one step: more is quicker, and slips to a side lobe more often
STEP = [
    Rung(3, 4, 32, 0.35, resamples=2, restarts=4),
    Rung(1, 4, 32, 0.3, resamples=3, restarts=4),
]


def extend_to_end(optimiser: Optimiser, points: Array, covered: float) -> Array:
    """In steps, which shorten as the merger nears.

    The last weeks before a merger hold most of the cycles that tell mass ratios apart, so
    a fit cannot be extrapolated far into them.
    """
    while True:
        merger = 3 * points[0, F_IN] / (8 * points[0, FDOT])
        until = min(GROWTH * covered, (merger + covered) / 2)
        least = covered + optimiser.chart.resident.tranches.length
        table = optimiser.table_near(points, max(until, least))
        if table.duration <= covered:
            return points
        points, covered = optimiser.refine(table, points, STEP)[1], table.duration
