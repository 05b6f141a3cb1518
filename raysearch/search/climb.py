"""One rung of the ladder: from each point up to the best peak near it, by the gradient of Υ.

A point's overlaps with a table's rows are computed once. Every trial near it only turns their
phases, and so costs a small part of a template. The arithmetic is in cuda/climb.h.
"""

from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.search.chart import CHI, NORTH, Chart
from raysearch.search.peaks import Entries, copies
from raysearch.statistic.compiled import Table

WIDEST_VECTOR = 16  # points: a CPU climbs from a whole vector of them
FEWEST_PARTS, PARTS_PER_SEGMENT = 64, 3  # rows are merged, as long as steps hardly turn within one
NODES = 8  # times at which phases are computed in full, unless the table goes on to a merger
COPIES = 8  # of a favoured point, each with starts of its own
ITERATIONS = 4  # from each start
MOST_KEPT = 1 << 20  # rows of all the points in one launch, unless it takes more to fill the device


class Climb(NamedTuple):
    segments: int
    points: int  # the best so far; the others are dropped
    starts: int  # for each, of which the first is the point itself
    spread: float  # the most that the others have, along each axis of the unit metric
    favoured: int = 0  # so many of the best points are climbed COPIES times, in both hemispheres


def unit_starts() -> list[Array]:
    """Steps that the points take in turn. Their number is a prime, so that they share few."""
    rng = np.random.default_rng(0)
    steps = rng.uniform(0.25, 1, (509, 1)) * rng.standard_normal((509, NORTH - CHI))
    return [steps.astype(np.float32)]


def run_climb(chart: Chart, table: Table, origins: Buffer, rung: Climb, key: int) -> Entries:
    """The peaks that the origins lead to. Their values are estimates of Υ less its mean in noise."""
    if rung.favoured:
        origins = copies(origins, COPIES, rung.favoured)
    device, n_rows, count = chart.device, table.n_rows, len(origins)
    segments = min(rung.segments, n_rows)
    per_segment = min(max(-(-FEWEST_PARTS // segments), PARTS_PER_SEGMENT), n_rows // segments)
    parts = segments * per_segment
    per_node = -(-parts // NODES) if table.ends_early else 1
    nodes = -(-(parts - 1) // per_node) + 1
    per_point = (
        constant("ROW_FIELDS") * n_rows
        + (constant("PART_FIELDS") + 3) * parts
        + constant("NODE_FIELDS") * nodes
    )
    found = Entries(Entries.room(device, count), origins, device.empty((NORTH, NORTH)))
    (starts,), knots, team = device.constants(unit_starts), table.knots, constant("WARP")

    def batch(part: range) -> None:
        device.launch(
            "climb_points",
            len(part),
            first_point=part.start,
            points=origins,
            n_rows=n_rows,
            n_segments=segments,
            per_segment=per_segment,
            per_node=per_node,
            n_nodes=nodes,
            starts=starts,
            all_starts=len(starts),
            first_start=key % len(starts),
            n_starts=rung.starts,
            spread=rung.spread,
            iterations=ITERATIONS,
            scratch=device.empty((len(part) + WIDEST_VECTOR) * per_point, np.float32),
            frame=found.frame,
            entries=found.entries,
            **chart.metric(segments, table.duration),
            **knots,
            **table.arguments,
        )

    size = max(MOST_KEPT // n_rows, 4 * device.width // team)
    for start in range(0, count, size):
        device.in_batches(batch, range(start, min(start + size, count)), team)
    return found
