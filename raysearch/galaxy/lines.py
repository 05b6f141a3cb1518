"""A Galactic binary, a *line* for short, as a row of numbers, and the stretch of time that it spans.

Its frequency, their derivative and the phase of its amplitudes hold in the middle of the data, at
LISA's mean position.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.device.signatures import constant
from raysearch.families.galactic import CHIRPING, HEAVIEST
from raysearch.physics.constants import DOPPLER, YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.orbits import Orbits, SampledOrbits
from raysearch.statistic.knots import CENTRE, knots_at

COLUMNS = constant("LINE_COLUMNS")
F, FDOT, BRAKING = range(3)  # f̈ is 1 + BRAKING times that of gravitational waves alone
DIRECTION, HEIGHT = slice(3, 6), 5  # the unit vector towards it, and its part above the ecliptic
AMPLITUDES = slice(6, 10)  # of h_plus and h_cross, real and imaginary, in units of STRAIN_UNIT
NO_LINES = np.empty((0, COLUMNS))

BAND = 5e-4, 0.0295  # Hz: white dwarfs touch below the first null of TDI 2
SIDEBANDS = 4 / YEAR  # Hz: how far the turning of the constellation spreads a line
PADDING = 1.06  # the period over the duration, at least
NODES = 32  # a year, between which the orbits are interpolated
LEAST_WEIGHT = 0.02  # of a sample, since one in a gap still holds some of its neighbours' power


def smooth_orbits(orbits: Orbits, duration: float) -> SampledOrbits:
    """Within the data they are these orbits, and beyond them they run on smoothly."""
    nodes = np.linspace(0, duration, max(round(NODES * duration / YEAR), 12))
    return SampledOrbits(nodes, orbits.positions(nodes))


class Sampling(NamedTuple):
    """The samples of a window: as many as it has bins, over the whole period."""

    times: Array  # from the middle, in periods
    weights: Array  # the share of each one's time that is no gap
    rows: Array  # of `Sampling::Sample` in cuda/families/galactic.h

    @property
    def centre(self) -> Array:
        """(sample, axis): LISA's position, from its mean."""
        return self.rows[:, CENTRE]


@dataclass(frozen=True, eq=False)
class Span:
    """The data, and the padding on both sides that closes them into a circle.

    A bin is 1 / `period` Hz.
    """

    duration: float
    period: float
    orbits: SampledOrbits  # from `smooth_orbits`
    exposure: Array  # (2, point): times, and the seconds of data before each. Linear in between
    _samplings: dict[int, Sampling] = field(default_factory=dict)

    @classmethod
    def without_gaps(cls, duration: float, orbits: Orbits) -> "Span":
        exposure = np.array([[0, duration]] * 2)
        return cls(duration, PADDING * duration, smooth_orbits(orbits, duration), exposure)

    @cached_property
    def mean_position(self) -> Array:
        return self.orbits.samples.mean(axis=(0, 1))

    @property
    def spread(self) -> float:
        """The mean square of the time from the middle, in periods."""
        return (self.duration / self.period) ** 2 / 12

    @property
    def share(self) -> float:
        """Of the period that holds data."""
        return float(self.exposure[1, -1] / self.period)

    def edges(self, size: int) -> Array:
        """Of the times around each of so many samples, in seconds from the start of the data."""
        return (np.arange(size + 1) - 0.5) * self.period / size - (self.period - self.duration) / 2

    def present(self, size: int) -> Array:
        """The share of each sample's time that is no gap."""
        return np.diff(np.interp(self.edges(size), *self.exposure)) * size / self.period

    def sampling(self, size: int) -> Sampling:
        """A line fades out in the padding, which keeps it within its window."""
        if size not in self._samplings:
            times = np.arange(size) / size - 0.5
            knots = knots_at(self.orbits, times * self.period + self.duration / 2, 1.0)
            knots[:, CENTRE] -= self.mean_position
            beyond = np.maximum(np.abs(times) * self.period - self.duration / 2, 0)
            fade = np.cos(np.pi * beyond / (self.period - self.duration)) ** 2
            weights = np.maximum(self.present(size), LEAST_WEIGHT)
            self._samplings[size] = Sampling(times, weights, np.c_[knots, fade, weights])
        return self._samplings[size]

    def half_width(self, f: Real, fdot: Real) -> Real:
        """In bins, of a line anywhere on the sky."""
        return (DOPPLER * f + SIDEBANDS + np.abs(fdot) * self.duration / 2) * self.period

    def widest(self, f: Real) -> Real:
        """In bins, of any Galactic binary."""
        return 2 * self.half_width(f, newtonian_fdot(HEAVIEST, f))

    def overlapping(self, f: float) -> int:
        """The bins on either side of this frequency, whose lines can overlap one there."""
        return int(self.widest(f)) + 2

    def extent(self, lines: Array) -> Array:
        """(2, ...): the lowest and highest bin of each line."""
        middle, half = lines[..., F] * self.period, self.half_width(lines[..., F], lines[..., FDOT])
        return np.stack([middle - half, middle + half])


def amplitudes_of(lines: Array) -> Array:
    return np.ascontiguousarray(lines[..., AMPLITUDES]).view(complex)


def is_chirp(lines: Array) -> Array:
    """Whether each rises so fast that it may be a pair of black holes."""
    return lines[..., FDOT] > newtonian_fdot(CHIRPING, lines[..., F])


def scaled(lines: Array, factor: Real) -> Array:
    """A copy with the amplitudes multiplied by a real factor."""
    lines = lines.copy()
    lines[..., AMPLITUDES] *= np.asarray(factor)[..., None]
    return lines


def mirrored(lines: Array) -> Array:
    """On the other side of the ecliptic, where the Doppler shift is the same. Without amplitudes."""
    lines = scaled(lines, 0.0)
    lines[..., HEIGHT] *= -1
    return lines
