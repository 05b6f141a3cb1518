"""One harmonic of rising frequency, given by its time to coalescence. Its twin is cuda/chirp.h.

That time is a series in z = (f / f_in)^(1/3). The phase, the frequency and its derivative all follow
from it, so a family that the lattice can search need only supply the series.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import log, pi

from raysearch.common import Real
from raysearch.physics.response import Track

LAST_FREQUENCY = 0.3  # Hz: tracks are frozen here, above LISA's band
ECCENTRIC_DECAY = -19 / 3  # a small e² falls as this power of z


class Term(NamedTuple):
    """One term of the time to coalescence: z^power (plain + logarithmic ln z), in seconds."""

    power: float
    plain: Real
    logarithmic: Real = 0.0


class Chirp(ABC):
    """Its parameters may be arrays, which broadcast with times."""

    f_in: Real  # Hz, at t = 0

    @property
    @abstractmethod
    def _terms(self) -> list[Term]:
        """The series."""

    def _lifetime(self, log_z: Real) -> tuple[Real, Real]:
        """The time to coalescence, and its derivative by ln z."""
        value = slope = 0.0
        for power, plain, logarithmic in self._terms:
            rise, factor = np.exp(power * log_z), plain + logarithmic * log_z
            value = value + rise * factor
            slope = slope + rise * (power * factor + logarithmic)
        return value, slope

    def _cycles(self, log_z: Real) -> Real:
        """The integral of f dt from z = 1, term by term."""
        total = 0.0
        for power, plain, logarithmic in self._terms:
            p = power + 3
            if p == 0:
                total = total + power * plain * log_z
                continue
            total = total + (power * plain + 3 * logarithmic / p) * np.expm1(p * log_z) / p
            total = total + power / p * logarithmic * log_z * np.exp(p * log_z)
        return -self.f_in * total

    @cached_property
    def time_to_merger(self) -> Real:
        """Seconds from t = 0."""
        return self._lifetime(0.0)[0]

    @property
    def last_frequency(self) -> Real:
        """Where its track is frozen. The series must hold up to there."""
        return LAST_FREQUENCY

    def time_at(self, f: Real) -> Real:
        """When the frequency reaches f."""
        return self.time_to_merger - self._lifetime(log(f / self.f_in) / 3)[0]

    def _invert(self, t: Real) -> tuple[Real, Real]:
        """ln z at time t, and the lifetime's slope there, by Newton's method."""
        left = self.time_to_merger - np.minimum(t, self.time_at(self.last_frequency))
        # The first guess is Newtonian. It must not land beyond the track's end, where the series can fail.
        log_z = np.minimum(
            log(self.time_to_merger / left) / 8, log(self.last_frequency / self.f_in) / 3
        )
        for _ in range(4):
            value, slope = self._lifetime(log_z)
            log_z = log_z + log(left / value) * value / slope
        return log_z, slope

    def frequency(self, t: Real) -> Real:
        return self.f_in * np.exp(3 * self._invert(t)[0])

    def track(self, t: Real) -> Track:
        """Phase, frequency, its derivative and amplitude at barycentre times t."""
        log_z, slope = self._invert(t)
        f = self.f_in * np.exp(3 * log_z)
        return Track(2 * pi * self._cycles(log_z), f, -3 * f / slope, np.exp(2 * log_z))
