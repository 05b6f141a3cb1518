"""A Galactic binary, a *line* for short, as a slow complex series in a narrow band.

A line is a row of nine numbers. Its frequency, the first derivative and the phase of its amplitudes
hold at the middle of the data, at the barycentre.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.physics.constants import YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import antenna, sky_basis
from raysearch.statistic.layout import DOPPLER

F, FDOT, BRAKING, LONGITUDE, LATITUDE = range(5)  # f̈ is 1 + BRAKING times that of gravity alone
AMPLITUDES = slice(5, 9)  # of h_plus and h_cross, real and imaginary, in units of STRAIN_UNIT
BAND = 7e-4, 0.0295  # Hz: white dwarfs touch below the first null of TDI 2
HEAVIEST = 1.3  # chirp mass of a pair of white dwarfs or neutron stars
CHIRPING = 2.5  # a line that rises as fast as this chirp mass may be a pair of black holes
NODES = 32  # of the response in a year
SIDEBANDS = 4 / YEAR  # Hz: how far the turning of the constellation spreads a line


@dataclass(frozen=True, eq=False)
class Span:
    """The data, and the padding that closes them into a circle. A bin is 1 / `period` Hz."""

    duration: float
    period: float
    positions: Array  # of the spacecraft at the `nodes`

    @classmethod
    def of(cls, duration: float, period: float, orbits: Orbits) -> "Span":
        nodes = np.linspace(0, duration, max(round(NODES * duration / YEAR), 12))
        return cls(duration, period, orbits.positions(nodes))

    @property
    def nodes(self) -> Array:
        return np.linspace(0, self.duration, len(self.positions))

    def half_width(self, f: Real, fdot: Real) -> Real:
        """In bins, of a line over the whole sky."""
        return (DOPPLER * f + SIDEBANDS + np.abs(fdot) * self.duration / 2) * self.period

    def widest(self, f: Real) -> Real:
        """In bins, of any Galactic binary."""
        return 2 * self.half_width(f, newtonian_fdot(HEAVIEST, f))

    def extent(self, lines: Array) -> Array:
        """(2, line): the lowest and highest bin."""
        half = self.half_width(lines[:, F], lines[:, FDOT])
        return lines[:, F] * self.period + np.outer([-1, 1], half)


@dataclass(frozen=True, eq=False)
class Sampling:
    """So many samples over the period: a band of as many bins."""

    span: Span
    size: int

    @cached_property
    def times(self) -> Array:
        """The second half of the padding lies before the start."""
        t, span = np.arange(self.size) * self.span.period / self.size, self.span
        return np.where(t > (span.duration + span.period) / 2, t - span.period, t)

    @cached_property
    def _spline(self) -> "scipy.interpolate.CubicSpline":
        return scipy.interpolate.CubicSpline(self.span.nodes, np.eye(len(self.span.nodes)))

    @cached_property
    def _from_nodes(self) -> Array:
        """(node, sample). It fades out in the padding, which keeps a line within its band."""
        span = self.span
        beyond = np.maximum(np.abs(self.times - span.duration / 2) - span.duration / 2, 0)
        fade = np.cos(np.pi * beyond / (span.period - span.duration)) ** 2
        return self._spline(self.times).T * fade * STRAIN_UNIT * np.sqrt(span.period / self.size)

    @cached_property
    def centre(self) -> Array:
        """(axis, sample): LISA's position."""
        return (self._spline(self.times) @ self.span.positions.mean(axis=1)).T

    def velocity(self, t: Array) -> Array:
        return self._spline(t, 1) @ self.span.positions.mean(axis=1)

    def at_nodes(self, lines: Array) -> Array:
        """(line, polarisation, channel, node): the response."""
        f, fdot, longitude, latitude = lines[:, [F, FDOT, LONGITUDE, LATITUDE]].T[..., None]
        now = f + fdot * (self.span.nodes - self.span.duration / 2)
        response = antenna(now, self.span.positions, longitude, latitude)
        return (response * (now / f)[..., None, None] ** (2 / 3)).transpose(0, 3, 2, 1)

    def smooth(self, values: Array) -> Array:
        """From the nodes on the last axis to the samples, scaled so that squares sum to SNR²."""
        flat = values.reshape(-1, values.shape[-1])
        smooth = np.empty((len(flat), self.size), complex)
        smooth.real, smooth.imag = np.stack([flat.real, flat.imag]) @ self._from_nodes
        return smooth.reshape(*values.shape[:-1], self.size)

    def emitted(self, lines: Array) -> Array:
        """(line, sample): the time at the barycentre, from the middle of the data."""
        k = sky_basis(lines[:, LONGITUDE], lines[:, LATITUDE])[0]
        return self.times - self.span.duration / 2 - k @ self.centre

    def carrier(self, lines: Array, first: Real) -> Array:
        """(line, sample): exp(i phase), in a band that begins with this bin."""
        t, (f, fdot, braking) = self.emitted(lines), lines[:, :3].T[..., None]
        cycles = t * (f + t * (fdot / 2 + t * (1 + braking) * 11 / 18 * fdot**2 / f))
        return np.exp(2j * np.pi * (cycles - first * self.times / self.span.period))

    def signals(self, lines: Array, first: Real) -> Array:
        """(line, channel, sample), before the whitening's gain."""
        envelope = np.einsum("lp,lpcn->lcn", amplitudes_of(lines), self.at_nodes(lines))
        return self.smooth(envelope) * self.carrier(lines, first)[:, None]


def amplitudes_of(lines: Array) -> Array:
    return np.ascontiguousarray(lines[:, AMPLITUDES]).view(complex)
