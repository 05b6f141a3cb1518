"""One rung's particle swarms (Kennedy and Eberhart 1995). The particles never leave the device."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from raysearch.device.base import Buffer
from raysearch.search.chart import NORTH, Chart
from raysearch.search.peaks import SAME_PEAK, Entries
from raysearch.statistic.compiled import Measure

SHRINK = 0.7  # of the spread, from one resampling to the next
PARTICLE = 3 * NORTH + 1  # numbers in a `Particle` of cuda/swarm.cu


class Move(IntEnum):
    START_NEAR = 0
    START_WIDE = 1
    RESAMPLE = 2  # draw afresh around the leader: better than iterating, for a few steps
    ITERATE = 3


class Rung(NamedTuple):
    segments: int
    points: int  # the best so far each get a swarm; the others are dropped
    particles: int
    spread: float  # of the first positions, along each axis of the unit metric
    resamples: int = 0
    iterations: int = 0
    wide: bool = False  # the spread is a share of the tile, and any particle may survive

    @property
    def moves(self) -> list[tuple[Move, float]]:
        return [
            (Move.START_WIDE if self.wide else Move.START_NEAR, self.spread),
            *((Move.RESAMPLE, self.spread * SHRINK ** (i + 1)) for i in range(self.resamples)),
            *[(Move.ITERATE, 0.0)] * self.iterations,
        ]


def run_swarms(
    chart: Chart, measure: Measure, duration: float, origins: Buffer, rung: Rung, key: int
) -> Entries:
    """The best point of a swarm around each origin."""
    device, size, group = chart.device, rung.particles, 1 if rung.wide else rung.particles
    frames = {
        "chart": chart.limits,
        "origins": origins,
        "axes": chart.frames(origins, rung.segments, duration),
        "size": size,
    }
    found = Entries(device, len(origins) * size // group)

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
            **found.arguments,
        )

    device.in_batches(batch, range(len(origins)), size)
    return found
