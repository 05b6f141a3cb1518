"""Climbing the ladder of segments: many points on the low rungs, few and careful on the top."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from raysearch.arrays import Array
from raysearch.errors import require
from raysearch.search.chart import NORTH, Chart
from raysearch.search.swarm import Rung, fly_swarms
from raysearch.statistic.compiled import Measure

MOST_SEGMENTS = 128  # of the lattice: MAX_SEGMENTS in cuda/lattice.h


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


SCOUTS = 12
FEWEST_SWARMS = 6


@cache
def _scouted(count: int) -> tuple[Array, Array]:
    """The ranks of the points that get scouts, and the sign of each scout's hemisphere.

    The best point gets half of them, the next a quarter, and so on. Some look in the other
    hemisphere, whose Doppler shift is the same.
    """
    index = np.arange(count)
    return (-np.log2(1 - (index + 0.5) / count)).astype(int), np.where(index % 4 == 3, -1, 1)


@dataclass
class Climber:
    chart: Chart
    rng: np.random.Generator
    evaluations: int = 0

    def best_first(self, measure: Measure, points: Array, n_segments: int) -> Array:
        device, values = self.chart.device, np.empty(len(points), np.float32)

        def batch(part: range) -> None:
            own = slice(part.start, part.stop)
            values[own] = device.download(measure(self.chart.templates(points[own]), n_segments))[
                :, 0
            ]

        device.in_batches(batch, range(len(points)))
        self.evaluations += len(points)
        return points.take((-values).argsort(), axis=0)

    def climb(
        self, measure: Measure, duration: float, points: Array, rungs: list[Rung]
    ) -> tuple[Array, Array]:
        """From points ordered best first to the survivors and their values, ordered likewise."""
        values = np.zeros(len(points))
        for rung in rungs:
            origins = points[: rung.swarms]
            self.evaluations += rung._replace(swarms=len(origins)).evaluations
            if rung.scouts:
                ranks, signs = _scouted(rung.scouts)
                scouts = points.take(ranks, axis=0, mode="clip")
                scouts[:, NORTH] *= signs
                origins = np.concatenate([scouts, origins])
            key = int(self.rng.integers(2**63))
            points, values = fly_swarms(self.chart, measure, duration, origins, rung, key)
        return points, values


def block_rungs(first: int, seeds: int, ladder: tuple[int, ...]) -> list[Rung]:
    """The rungs after a lattice of `first` segments.

    A source that can be found at all ranks high from the start, so the list is cut hard: a
    twelfth of the seeds get a swarm, and a quarter of those are left when segments lengthen by
    0.6. What loses sources is a side lobe near the top, hence the scouts on every rung.
    """
    rungs = [Rung(first, max(seeds // 12, FEWEST_SWARMS), 16, 0.3, scatters=1, scouts=SCOUTS)]
    for segments in ladder:
        if segments <= 0.8 * first or segments == 1:
            swarms = max(int(seeds / 12 * (segments / first) ** 2.5), FEWEST_SWARMS)
            rungs.append(Rung(segments, swarms, 32, 0.36, scatters=1, scouts=SCOUTS))
    return rungs


def second_look(first: int, ladder: tuple[int, ...]) -> list[Rung]:
    """Rungs that search widely around a promising fit, in case it is a side lobe."""
    counts = [n for n in ladder if n <= max(first / 3, 4)]
    return [Rung(n, FEWEST_SWARMS, 32, 0.45, scatters=3, scouts=4 * SCOUTS) for n in counts]
