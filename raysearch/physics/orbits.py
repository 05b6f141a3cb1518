"""Where the three spacecraft are: light-seconds from the barycentre, in ecliptic axes."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from raysearch.common import Array, Real
from raysearch.physics.constants import ARM, AU, OBLIQUITY, YEAR, C

STEP = 500.0  # s, for the finite difference that gives a velocity
_AS_COMPLEX = np.array([1, 1j, 0])


class Orbits(Hashable, Protocol):
    def positions(self, t: Real) -> Array:
        """Shape (..., spacecraft, axis), for t in seconds from the start of the data."""


@dataclass(frozen=True)
class AnalyticOrbits:
    """The LDC toolbox's rigid constellation (Cornish and Rubbo 2003)."""

    start: float = 0.0  # s: the orbits' own time at the start of the data
    arm: float = ARM  # s
    initial_position: float = 0.0  # rad
    initial_rotation: float = 0.0  # rad

    def positions(self, t: Real) -> Array:
        radius = AU / C
        e = self.arm / (2 * np.sqrt(3) * radius)
        alpha = 2 * np.pi * (np.asarray(t)[..., None] + self.start) / YEAR + self.initial_position
        beta = 2 * np.pi * np.arange(3) / 3 + self.initial_rotation
        sin, cos = np.sin(alpha), np.cos(alpha)
        x = cos + e * (sin * cos * np.sin(beta) - (1 + sin**2) * np.cos(beta))
        y = sin + e * (sin * cos * np.cos(beta) - (1 + cos**2) * np.sin(beta))
        z = -np.sqrt(3) * e * np.cos(alpha - beta)
        return radius * np.stack([x, y, z], axis=-1)


@dataclass(frozen=True, eq=False)
class SampledOrbits:
    """Numerical orbits, whose arms may be unequal and change."""

    times: Array  # s from the start of the data
    samples: Array  # (time, spacecraft, axis)

    @cached_property
    def _spline(self) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.times, self.samples)

    def positions(self, t: Real) -> Array:
        return self._spline(t)


@dataclass(frozen=True)
class ReversedOrbits:
    """Other orbits run backwards from `end`, in a mirror so that they still go the right way round."""

    forward: Orbits
    end: float  # s

    def positions(self, t: Real) -> Array:
        return self.forward.positions(self.end - np.asarray(t)) * [1, -1, 1]


def centre(orbits: Orbits, t: Real) -> tuple[Array, Array]:
    """Position and velocity (over c) of the constellation's centre, each (..., 3)."""
    before, now, after = (orbits.positions(t + dt).mean(axis=-2) for dt in (-STEP, 0.0, STEP))
    return now, (after - before) / (2 * STEP)


def in_the_ecliptic(orbits: Orbits, t: Array) -> tuple[Array, Array]:
    """`centre` as x + i y, and in a small part of its time."""
    if isinstance(orbits, AnalyticOrbits):  # the centre moves on a circle
        omega = 2 * np.pi / YEAR
        position = AU / C * np.exp(1j * (omega * (t + orbits.start) + orbits.initial_position))
        return position, 1j * omega * position
    before, now, after = (
        orbits.positions(np.array([t - STEP, t, t + STEP])).sum(axis=-2) @ _AS_COMPLEX / 3
    )
    return now, (after - before) / (2 * STEP)


def arm_lengths(orbits: Orbits, duration: float) -> Array:
    """The three arms in seconds, sampled over the observation."""
    x = orbits.positions(np.linspace(0, duration, 200))
    return np.linalg.norm(x - np.roll(x, -1, axis=-2), axis=-1)


_COS, _SIN = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
ECLIPTIC_FROM_EQUATORIAL = np.array([[1, 0, 0], [0, _COS, _SIN], [0, -_SIN, _COS]])
