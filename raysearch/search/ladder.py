"""Climbing the ladder of segments: many points on the low rungs, few and careful on the top."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.errors import require
from raysearch.search.chart import NORTH, Chart
from raysearch.search.swarm import Swarms, peaks

Measure = Callable[[DeviceArray, int], DeviceArray]
"""From (n, 9) templates and a number of segments to the value to maximise."""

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


class Rung(NamedTuple):
    segments: int
    swarms: int  # the best points so far each get one; the others are dropped
    particles: int
    spread: float  # of the first positions, along each axis of the unit metric
    scatters: int = 0
    flights: int = 0
    scouts: int = 0  # further swarms for the very best points, which start wider

    @property
    def evaluations(self) -> int:
        return (self.swarms + self.scouts) * self.particles * (1 + self.scatters + self.flights)


SHRINK = 0.7  # of the spread, from one scatter to the next
SCOUT_REACH = 3.5  # a scout starts up to this many times wider than a swarm
SCOUTS = 12
FEWEST_SWARMS = 6
SAME_PEAK = 0.4  # in the unit metric


@dataclass
class Climber:
    chart: Chart
    rng: np.random.Generator
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.device_rng = self.chart.device.xp.random.default_rng(int(self.rng.integers(2**63)))

    def best_first(self, measure: Measure, points: Array, n_segments: int) -> Array:
        device = self.chart.device

        def batch(part: slice) -> DeviceArray:
            return measure(self.chart.templates(device.upload(points[part])), n_segments)

        self.evaluations += len(points)
        values = device.download(device.in_batches(batch, len(points), 1))
        return points[np.argsort(-values, kind="stable")]

    def launch(
        self, measure: Measure, duration: float, origins: Array, rung: Rung, start: DeviceArray
    ) -> Swarms:
        """Swarms around the origins, after all the rung's iterations."""
        frames = self.chart.frames(origins, rung.segments, duration)
        swarms = Swarms(
            self.chart, frames, lambda t: measure(t, rung.segments), start, self.device_rng
        )
        for step in range(rung.scatters):
            swarms.scatter(rung.spread * SHRINK ** (step + 1))
        for _ in range(rung.flights):
            swarms.fly()
        self.evaluations += rung._replace(swarms=len(origins), scouts=0).evaluations
        return swarms

    def climb(
        self, measure: Measure, duration: float, points: Array, rungs: list[Rung]
    ) -> tuple[Array, Array]:
        """From points ordered best first to the survivors and their values, ordered likewise."""
        values = np.zeros(len(points))
        for rung in rungs:
            # The best point gets half of the scouts, the next a quarter, and so on. Some look
            # in the other hemisphere, whose Doppler shift is the same.
            share = (np.arange(rung.scouts) + 0.5) / max(rung.scouts, 1)
            scouts = points[np.minimum(-np.log2(1 - share), len(points) - 1).astype(int)]
            scouts[3::4, NORTH] *= -1
            origins = np.concatenate([scouts, points[: rung.swarms]])
            spread = np.full(len(origins), rung.spread)
            spread[: rung.scouts] *= self.rng.uniform(1, SCOUT_REACH, rung.scouts)
            start = self.device_rng.standard_normal(
                (len(origins), rung.particles, self.chart.dimensions)
            )
            start *= self.chart.device.upload(spread[:, None, None])
            start[rung.scouts :, 0] = 0
            swarms = self.launch(measure, duration, origins, rung, start)
            points, values = self.distinct(swarms, *swarms.leaders())
        return points, values

    def distinct(self, swarms: Swarms, points: Array, values: Array) -> tuple[Array, Array]:
        """One of each cluster of points, the best first."""
        axes = self.chart.device.download(swarms.frames.axes[0])
        steps = np.linalg.solve(axes, (points - points[0])[:, self.chart.first : NORTH].T).T
        keep = peaks(np.column_stack([steps, points[:, NORTH]]), values, SAME_PEAK)
        return points[keep], values[keep]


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
