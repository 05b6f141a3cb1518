"""One rung's particle swarms (Kennedy and Eberhart 1995). The particles never leave the device."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.search.chart import Chart
from raysearch.search.peaks import COORDINATES, peaks
from raysearch.statistic.compiled import Measure

SHRINK = 0.7  # of the spread, from one resampling to the next
SAME_PEAK = 0.4  # in the unit metric
PARTICLE = 25  # numbers in a `Particle` of cuda/swarm.cu


class Move(IntEnum):
    START_NEAR = 0
    START_WIDE = 1
    RESAMPLE = 2  # draw afresh around the leader: better than iterating, for a few steps
    ITERATE = 3


class Rung(NamedTuple):
    segments: int
    swarms: int  # the best points so far each get one; the others are dropped
    particles: int
    spread: float  # of the first positions, along each axis of the unit metric
    resamples: int = 0
    iterations: int = 0
    restarts: int = 0  # further swarms for the very best points, which start wider
    wide: bool = False  # the spread is a share of the tile, and any particle may survive

    @property
    def evaluations(self) -> int:
        steps = 1 + self.resamples + self.iterations
        return (self.swarms + self.restarts) * self.particles * steps

    @property
    def moves(self) -> list[tuple[Move, float]]:
        return [
            (Move.START_WIDE if self.wide else Move.START_NEAR, self.spread),
            *((Move.RESAMPLE, self.spread * SHRINK ** (i + 1)) for i in range(self.resamples)),
            *[(Move.ITERATE, 0.0)] * self.iterations,
        ]


def run_swarms(
    chart: Chart, measure: Measure, duration: float, origins: Array, rung: Rung, key: int
) -> tuple[Array, Array]:
    """The distinct best points of a swarm around each origin, and their values, the best first."""
    device, size, group = chart.device, rung.particles, 1 if rung.wide else rung.particles
    points = device.upload(origins)
    frames = {
        "chart": chart.limits,
        "origins": points,
        "axes": chart.frames(points, rung.segments, duration),
        "size": size,
    }
    entries = device.empty((len(origins) * size // group, COORDINATES + 18))

    def batch(swarms: range) -> None:
        n = len(swarms) * size
        before, after = device.empty((n, PARTICLE)), device.empty((n, PARTICLE))
        templates, values = device.empty((n, 9)), device.empty((1, 1), np.float32)
        for step, (move, spread) in enumerate(rung.moves):
            device.launch(
                "move_particles",
                n,
                **frames,
                first_swarm=swarms.start,
                restarts=rung.restarts,
                key=key,
                step=step,
                move=move,
                spread=spread,
                before=before,
                values=values,
                stride=values.shape[1],
                after=after,
                templates=templates,
            )
            before, after, values = after, before, measure(templates, rung.segments)
        device.launch(
            "list_leaders",
            n // group,
            **frames,
            first_swarm=swarms.start,
            group=group,
            radius=SAME_PEAK,
            particles=before,
            values=values,
            stride=values.shape[1],
            entries=entries,
        )

    device.in_batches(batch, range(len(origins)), size)
    return peaks(entries, len(entries), 9)
