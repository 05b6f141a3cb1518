"""Climbing the ladder of segments: many points on the low rungs, few and careful on the top."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.errors import require
from raysearch.search.chart import Chart
from raysearch.search.swarm import Swarms

Measure = Callable[[DeviceArray, int], DeviceArray]
"""From (n, 9) templates and a number of segments to the value to maximise."""

MOST_SEGMENTS = 64  # of the lattice: MAX_SEGMENTS in cuda/lattice.h


@dataclass(frozen=True)
class LadderSettings:
    segments: tuple[int, ...] = (50, 32, 20, 12, 7, 4, 2, 1)
    seeding: Literal["lattice", "random"] = "lattice"
    depth: float = 1.0  # trades time for sensitivity, about in proportion to the time
    mismatch: float = 0.22  # the lattice's mean loss of Υ
    kernel: Literal["fast", "fresnel"] = "fast"  # the rest are for random seeding only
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

    @property
    def evaluations(self) -> int:
        return self.swarms * self.particles * (1 + self.scatters + self.flights)


SHRINK = 0.7  # of the spread, from one scatter to the next


@dataclass
class Climber:
    chart: Chart
    rng: np.random.Generator
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.device_rng = self.chart.device.xp.random.default_rng(int(self.rng.integers(2**63)))

    def rank(self, measure: Measure, points: Array, n_segments: int) -> Array:
        """The points' own values."""
        device = self.chart.device
        self.evaluations += len(points)
        return device.download(measure(self.chart.templates(device.upload(points)), n_segments))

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
        self.evaluations += rung._replace(swarms=len(origins)).evaluations
        return swarms

    def climb(
        self, measure: Measure, duration: float, points: Array, rungs: list[Rung]
    ) -> tuple[Array, Array]:
        """From points ordered best first to the survivors and their values, ordered likewise."""
        values = np.zeros(len(points))
        for rung in rungs:
            origins = points[: rung.swarms]
            shape = len(origins), rung.particles, self.chart.dimensions
            start = rung.spread * self.device_rng.standard_normal(shape)
            start[:, 0] = 0
            points, values = self.launch(measure, duration, origins, rung, start).leaders()
            order = np.argsort(-values, kind="stable")
            points, values = points[order], values[order]
        return points, values


import os, json
TUNE = dict(first=0.3, prune=0.3, least=8, p0=8, s0=1, grow=1.35, spread=0.33, sp0=0.25) | json.loads(os.environ.get("TUNE", "{}"))


def block_rungs(first: int, seeds: int, ladder: tuple[int, ...]) -> list[Rung]:
    """The rungs after a lattice of `first` segments. Each keeps fewer points and tries harder."""
    counts = [n for n in ladder if n <= 0.8 * first or n == 1]
    swarms, effort = TUNE["first"] * seeds, TUNE["p0"] * (1 + TUNE["s0"])
    rungs = [Rung(first, max(int(swarms), TUNE["least"]), TUNE["p0"], TUNE["sp0"], TUNE["s0"])]
    for before, segments in zip([first, *counts], counts, strict=False):
        halvings = np.log2(before / segments)
        swarms *= TUNE["prune"] ** (halvings / 0.7)
        effort *= TUNE["grow"] ** (halvings / 0.7)
        particles = 16 * int(np.ceil(effort / 48))
        scatters = int(np.clip(round(effort / particles) - 1, 1, 3))
        rungs.append(Rung(segments, max(int(swarms), TUNE["least"]), particles, TUNE["spread"], scatters))
    return rungs
