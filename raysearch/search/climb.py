"""One rung of the ladder: from each point up to the best peak near it, by the gradient of Υ.

A point's overlaps with a table's rows are computed once. Every trial near it only turns their
phases, and so costs a small part of a template. The arithmetic is in cuda/climb.h.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Buffer
from raysearch.search.chart import CHI, NORTH, Chart
from raysearch.search.peaks import SAME_PEAK, Entries, first
from raysearch.statistic.compiled import Table

FIELDS = 10  # see cuda/climb.h
FEWEST_PARTS, PARTS_PER_SEGMENT = 64, 3  # rows are merged, as long as steps hardly turn within one
ITERATIONS = 4  # from each start
MOST_KEPT = 1 << 20  # rows of all the points in one launch, unless the device needs more


class Climb(NamedTuple):
    segments: int
    points: int  # the best so far; the others are dropped
    starts: int  # for each, of which the first is the point itself
    spread: float  # the most that the others have, along each axis of the unit metric


@cache
def unit_starts() -> Array:
    """Steps that the points take in turn. Their number is a prime, so that they share few."""
    rng = np.random.default_rng(0)
    steps = rng.uniform(0.25, 1, (509, 1)) * rng.standard_normal((509, NORTH - CHI))
    return steps.astype(np.float32)


def run_climb(
    chart: Chart, table: Table, origins: Buffer, rung: Climb, starts: Buffer, key: int
) -> Entries:
    """The peaks that the origins lead to. Their values are estimates of Υ less its mean in noise."""
    device, n_rows = chart.device, len(table.layout)
    segments = min(rung.segments, n_rows)
    per_segment = min(max(-(-FEWEST_PARTS // segments), PARTS_PER_SEGMENT), n_rows // segments)
    found, templates = Entries(device, len(origins)), chart.templates(origins)
    frame = chart.frames(first(origins, 1), segments, table.duration)

    def batch(part: range) -> None:
        kept = device.empty((len(part) + 32) * n_rows * FIELDS, np.float32)
        table.keep_overlaps(templates, part, kept)
        device.launch(
            "climb_points",
            len(part),
            **chart.mission(table.duration),
            **found.arguments,
            points=origins,
            first_point=part.start,
            rows=table.arguments["rows"],
            n_rows=n_rows,
            kept=kept,
            n_segments=segments,
            per_segment=per_segment,
            starts=starts,
            all_starts=len(starts),
            first_start=key % len(starts),
            n_starts=rung.starts,
            spread=rung.spread,
            iterations=ITERATIONS,
            frame=frame,
            radius=SAME_PEAK,
        )

    size = max(MOST_KEPT // n_rows, device.width // 8)
    for start in range(0, len(origins), size):
        device.in_batches(batch, range(start, min(start + size, len(origins))))
    return found
