"""From the lattice's scores to the points that start up the ladder."""

import numpy as np

from raysearch.device.memory import Buffer
from raysearch.search.chart import POINT
from raysearch.search.peaks import COORDINATES
from raysearch.search.stages.lattice import Lattice, Scores, histogram

CLUSTER_RADIUS = 0.65  # in the unit metric: just over one step of the lattice
POINTS_PER_SEED = 1.15  # how many of the best points are clustered, for each seed wanted
TRACK = 5  # see cuda/seeds.cu


def threshold_for(best: Buffer, count: float) -> float:
    """The score that about `count` points reach, judged from a sample with 100 or more of them."""
    stride = int(min(max(count // 100, 1), 61))
    counts, wanted, above = histogram(best, stride), count / stride, 0
    for score in range(255, -1, -1):
        above += counts[score]
        if above >= wanted:
            return score + (above - wanted) / counts[score]
    return 0.0


def _local_maxima(entries: Buffer, count: int) -> Buffer:
    device = entries.device
    listed = {"entries": entries, "dimensions": TRACK, "chains": device.zeros(2 * count, np.int32)}
    total, points = device.zeros(1, np.int32), device.empty((2 * count, POINT))
    device.launch("chain_entries", count, **listed)
    device.launch("list_peaks", count, **listed, count=total, points=points)
    return points.first(int(device.download(total)[0]))


def best_points(lattice: Lattice, scores: Scores, count: int) -> Buffer:
    """About `count` local maxima of the scores, as points in both hemispheres.

    The maps cannot tell north from south.
    """
    g, crossings, device = lattice.geometry, lattice.crossings, lattice.device
    wanted = POINTS_PER_SEED * count
    threshold, capacity = threshold_for(scores.best, wanted), int(1.3 * wanted) + 1
    while True:
        entries = device.empty((capacity, COORDINATES + TRACK + POINT))
        total = device.zeros(1, np.int32)
        device.launch(
            "select_points",
            len(scores.best),
            **scores._asdict(),
            **crossings.of_tracks,
            threshold=threshold,
            chart=crossings.chart.limits,
            rows=crossings.rows,
            log_step=g.log_step,
            bends=crossings.bends,
            sky=device.upload(g.sky),
            clock_x=g.clock.real,
            clock_y=g.clock.imag,
            root=device.upload(g.root / CLUSTER_RADIUS),
            capacity=capacity,
            count=total,
            entries=entries,
        )
        found = int(device.download(total)[0])
        if found == 0:  # among many equal scores, none drew a fraction this high
            threshold = int(threshold)
        elif found > capacity:
            capacity = found
        else:
            return _local_maxima(entries, found)
