"""From the lattice's scores to the points that start up the ladder."""

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Buffer
from raysearch.search.chart import Chart
from raysearch.search.geometry import TYPICAL_PN, Geometry
from raysearch.search.peaks import COORDINATES, peaks
from raysearch.search.stages.ladder import MOST_SEGMENTS
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.lattice_reference import LOUDEST_CELL

CLUSTER_RADIUS = 0.62  # in the unit metric: just over one step of the lattice
POINTS_PER_SEED = 1.8  # how many of the best points are clustered, for each seed wanted
MATCHED_SEGMENTS = 6  # at least this many tie a template to its track


def threshold_for(best: Buffer, count: float) -> float:
    """The score that about `count` points reach, judged from a sample with 100 or more of them."""
    device, stride = best.device, int(np.clip(count // 100, 1, 61))
    counts = device.zeros(MOST_SEGMENTS * LOUDEST_CELL + 1, np.int32)
    device.launch("count_scores", -(-len(best) // stride), best=best, stride=stride, counts=counts)
    from_top = device.download(counts)[::-1]
    above = from_top.cumsum()
    last = int(above.searchsorted(count / stride))
    if last == len(above):
        return 0.0
    return float(len(above) - 1 - last + (above[last] - count / stride) / from_top[last])


def best_tracks(lattice: Lattice, best: Buffer, best_sky: Buffer, count: int) -> Array:
    """Up to `count` local maxima of the scores, the best first, as (ln f_in, growth, x, y)."""
    g, device, wanted = lattice.geometry, lattice.device, POINTS_PER_SEED * count
    threshold, capacity = threshold_for(best, wanted), int(1.3 * wanted) + 1
    while True:
        entries, total = device.empty((capacity, COORDINATES + 8)), device.zeros(1, np.int32)
        device.launch(
            "select_points",
            len(best),
            best=best,
            best_sky=best_sky,
            threshold=threshold,
            **lattice.rows,
            n_rows=len(lattice.growth),
            log_step=g.log_step,
            sky=device.upload(g.sky),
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
            return peaks(entries, found, 4)[0][:count]


def matched_points(chart: Chart, geometry: Geometry, tracks: Array) -> Array:
    """The northern points of the chart whose templates follow these tracks most closely."""
    device, stride = chart.device, max(len(geometry.times) // MATCHED_SEGMENTS, 1)
    nodes = np.transpose([geometry.times, geometry.weights])[::-stride]
    lisa_x, lisa_y, _ = geometry.seen.orbits.positions(0.0).mean(axis=0)
    points = device.empty((len(tracks), 9))
    device.launch(
        "match_tracks",
        len(tracks),
        chart=chart.limits,
        tracks=device.upload(tracks),
        nodes=device.upload(nodes),
        n_nodes=len(nodes),
        least_growth=geometry.growth_range[0],
        typical_pn=TYPICAL_PN,
        unit_pn=geometry.corrections[0],
        unit_tail=geometry.corrections[1],
        lisa_x=lisa_x,
        lisa_y=lisa_y,
        points=points,
    )
    return device.download(points)
