"""The part of the time-frequency plane that a family of templates can reach."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysearch.arrays import Array, Real
from raysearch.physics.source import binary_of
from raysearch.physics.waveform import Binary

PIVOT = 0.01  # Hz, as in cuda/waveform.h
NODES = 24  # along each track; f^(-8/3) is nearly linear in time between them


def fdot_per_rate(f: Real) -> Real:
    """The chirp rate is fdot over this. A binary nearly keeps its rate as it evolves."""
    return (f / PIVOT) ** (11 / 3)


class Reach(NamedTuple):
    """Bounds at given times, for a few chirp masses in rising order: each (mass, time)."""

    f_low: Array
    f_high: Array
    rate_low: Array
    rate_high: Array

    @property
    def top(self) -> tuple[Array, Array]:
        """The highest frequency and fdot at each time."""
        f = self.f_high.max(axis=0)
        return f, self.rate_high.max(axis=0) * fdot_per_rate(f)


@dataclass(frozen=True, eq=False)
class Footprint:
    """Tracks that enclose the family, each (mass, corner, node). They stop at f_max."""

    times: Array
    f: Array
    rate: Array

    @classmethod
    def of(cls, corners: Binary, duration: float, f_max: float) -> "Footprint":
        life = corners.time_to_merger
        end = np.clip(corners.time_at(f_max), 1.0, duration)
        times = -life * np.expm1(np.log1p(-end / life) * np.linspace(0, 1, NODES))
        track = corners.track(times)
        return cls(times, track.f, track.fdot / fdot_per_rate(track.f))

    @classmethod
    def box(cls, low: Array, high: Array, duration: float, f_max: float) -> "Footprint":
        """Of all templates between two, column by column."""
        # Low mass ratios and positive spins slow an inspiral; eccentricity speeds it up.
        slow, fast = np.array([low, low, high, high]), np.array([low, high, low, high])
        corners = np.repeat(slow[None], 9, axis=0)
        corners[..., 0] = np.linspace(low[0] ** (5 / 3), high[0] ** (5 / 3), 9)[:, None] ** 0.6
        corners[..., 2:4], corners[..., 8] = fast[:, 2:4], fast[::-1, 8]
        return cls.of(binary_of(corners[:, :, None]), duration, f_max)

    @classmethod
    def around(cls, template: Array, duration: float, f_max: float) -> "Footprint":
        return cls.of(binary_of(np.tile(template, (2, 1, 1, 1))), duration, f_max)

    @property
    def end(self) -> float:
        """When the last track leaves the band or the data."""
        return float(self.times.max())

    def at(self, t: Array) -> Reach:
        shape = (*self.times.shape[:2], len(t))
        times = self.times.reshape(-1, NODES)
        decay, rate = (
            np.reshape([np.interp(t, x, y) for x, y in zip(times, flat, strict=True)], shape)
            for flat in (self.f.reshape(-1, NODES) ** (-8 / 3), self.rate.reshape(-1, NODES))
        )
        return Reach(decay.max(1) ** (-3 / 8), decay.min(1) ** (-3 / 8), rate.min(1), rate.max(1))
