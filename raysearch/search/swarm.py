"""One rung's particle swarms (Kennedy and Eberhart 1995). The particles never leave the device."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from raysearch.device.memory import Buffer
from raysearch.search.chart import NORTH, Chart
from raysearch.search.peaks import Entries
from raysearch.statistic.compiled import SUMS, Measure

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
    chart: Chart, statistic: Any, origins: Buffer, rung: Rung, key: int, measure: Measure | None
) -> Entries:
    """The best point of a swarm around each origin.

    Without a `measure` the statistic is a `Table`, and Υ is taken at the best orientation. That
    needs only one launch for each move.
    """
    device, size, group = chart.device, rung.particles, 1 if rung.wide else rung.particles
    axes = chart.frames(origins, rung.segments, statistic.duration)
    found = Entries(Entries.room(device, len(origins) * size // group), origins, axes)

    def batch(part: range) -> None:
        n = len(part) * size
        swarms: dict[str, Any] = {
            "chart": chart.limits,
            "origins": origins,
            "axes": axes,
            "size": size,
            "first_swarm": part.start,
        }
        before, after = device.empty((n, PARTICLE)), device.empty((n, PARTICLE))
        templates, values = device.empty((n, 9)), device.empty((n, SUMS), np.float32)
        if measure is None:
            out, walking = device.empty((n, SUMS), np.float32), statistic.walking(n, rung.segments)
        for step, (move, spread) in enumerate(rung.moves):
            flight = dict(swarms, key=key, step=step, move=move, spread=spread, templates=templates)
            flight.update(before=before, after=after, values=values, stride=values.shape[1])
            if measure is None:
                device.launch("move_and_measure", n, out=out, **flight, **walking)
                values, out = out, values
            else:
                device.launch("move_particles", n, **flight)
                values = measure(templates, rung.segments)
            before, after = after, before
        device.launch(
            "list_leaders",
            n // group,
            group=group,
            particles=before,
            values=values,
            stride=values.shape[1],
            entries=found.entries,
            **swarms,
        )

    device.in_batches(batch, range(len(origins)), size)
    return found
