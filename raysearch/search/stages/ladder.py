"""The ladder of segments: many points on the low rungs, few and careful on the top."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from raysearch.common import Array, require
from raysearch.search.chart import NORTH
from raysearch.search.optimiser import Optimiser
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import Table

MOST_SEGMENTS = 128  # of the lattice: MAX_SEGMENTS in cuda/lattice.h
RESTARTS = 12  # on each rung: more lose fewer sources to side lobes, at a cost in every tile
FEWEST_SWARMS = 6
MOST_CHECKS = 4  # of the best fit, for being a side lobe

Ladder = tuple[int, ...]  # the segments of each rung


@dataclass(frozen=True)
class LadderSettings:
    segments: tuple[int, ...] = (50, 32, 20, 12, 7, 4, 2, 1)
    seeding: Literal["lattice", "random"] = "lattice"
    depth: float = 1.0  # trades time for sensitivity, about in proportion to the time
    mismatch: float = 0.22  # the lattice's mean loss of Υ
    # For random seeding only:
    kernel: Literal["fast", "fresnel"] = "fast"
    particles: int = 20_000
    iterations: int = 30  # on each rung

    def __post_init__(self) -> None:
        rungs = list(self.segments)
        require(
            rungs[-1:] == [1] and rungs == sorted(set(rungs), reverse=True) and rungs[0] <= 1000,
            f"ladder.segments = {rungs} must fall strictly, from at most 1000 to 1",
        )
        require(0.01 <= self.depth <= 1000, "ladder.depth must be 0.01 to 1000")
        require(0.02 <= self.mismatch <= 0.6, "ladder.mismatch must be 0.02 to 0.6")
        require(64 <= self.particles <= 10**7, "ladder.particles must be 64 to 10000000")
        require(self.iterations >= 1, "ladder.iterations must be at least 1")
        require(
            self.kernel == "fast" or self.seeding == "random",
            "ladder.kernel=fresnel needs ladder.seeding=random: the lattice is built on tables",
        )


def block_rungs(first: int, seeds: int, ladder: Ladder) -> list[Rung]:
    """The rungs after a lattice of `first` segments.

    A source that can be found at all ranks high from the start, so the list is cut hard: a
    twelfth of the seeds get a swarm, and a quarter of those are left when segments lengthen by
    0.6. What loses sources is a side lobe near the top, hence the restarts on every rung.
    """
    rungs = [Rung(first, max(seeds // 12, FEWEST_SWARMS), 16, 0.3, resamples=1, restarts=RESTARTS)]
    for segments in ladder:
        if segments <= 0.8 * first or segments == 1:
            swarms = max(int(seeds / 12 * (segments / first) ** 2.5), FEWEST_SWARMS)
            rungs.append(Rung(segments, swarms, 32, 0.36, resamples=1, restarts=RESTARTS))
    return rungs


def side_lobe_rungs(first: int, ladder: Ladder) -> list[Rung]:
    """Rungs that search widely around the best fit, in case it is a side lobe."""
    counts = [n for n in ladder if n <= max(first / 3, 4)]
    return [Rung(n, FEWEST_SWARMS, 32, 0.45, resamples=3, restarts=4 * RESTARTS) for n in counts]


def run_ladder(
    optimiser: Optimiser, blocks: Table, points: Array, first: int, seeds: int, ladder: Ladder
) -> Array:
    """From the points of a lattice of `first` segments to coherent fits, the best first."""
    # The maps cannot tell north from south. Υ can, and it has half their noise.
    points = np.repeat(points, 2, axis=0)
    points[1::2, NORTH] = -1
    run = partial(optimiser.run_rungs, blocks.measure_maximised, blocks.duration)
    points = optimiser.best_first(blocks.measure_maximised, points, first)
    points, values = run(points, block_rungs(first, seeds, ladder))
    for _ in range(MOST_CHECKS):
        again, gained = run(points[:1], side_lobe_rungs(first, ladder))
        if gained[0] < values[0] + 2:
            break
        points, values = again, gained
    return points
