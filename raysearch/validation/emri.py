"""The harmonics of an extreme mass-ratio inspiral, which no family of the search describes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from raysearch.common import Array, Real
from raysearch.families.eccentric import amplitude_of
from raysearch.physics.constants import DAY, SOLAR_MASS, YEAR
from raysearch.physics.response import Track


@dataclass(frozen=True, eq=False)
class Tabulated:
    phase: Any  # a spline in time
    amplitude: Any  # a spline in time

    def track(self, t: Real) -> Track:
        f, fdot = (self.phase(t, order) / (2 * np.pi) for order in (1, 2))
        return Track(self.phase(t), f, fdot, self.amplitude(t))

    def time_at(self, f: Real) -> Real:
        return np.inf


def emri_harmonics(
    mass: float, ratio: float, f: float, e: float, spin: float, tilt: float
) -> Iterator[Tabulated]:
    """The analytic kludge of Barack and Cutler (gr-qc/0310125), their equations 27 to 31."""
    mass, aligned = mass * SOLAR_MASS, spin * np.cos(tilt)

    def rates(_: float, state: Array) -> list[float]:
        x, e = 2 * np.pi * mass * state[0], state[1]
        u, e2, x23 = 1 - e**2, e**2, x ** (2 / 3)
        by_f = u * (1 + 73 / 24 * e2 + 37 / 96 * e2**2)
        by_f += x23 * (1273 / 336 - 2561 / 224 * e2 - 3885 / 128 * e2**2 - 13147 / 5376 * e2**3)
        by_f -= (
            x * aligned / u**0.5 * (73 / 12 + 1211 / 24 * e2 + 3143 / 96 * e2**2 + 65 / 64 * e2**3)
        )
        by_e = x23 / 840 * (133640 + 108984 * e2 - 25211 * e2**2)
        by_e -= (304 + 121 * e2) * u * (1 + 12 * x23) / 15
        by_e += x * aligned / u**0.5 * (1364 / 5 + 5032 / 15 * e2 + 263 / 10 * e2**2)
        advance = 3 * x23 / u * (1 + x23 / (4 * u) * (26 - 15 * e2)) - 6 * aligned * x / u**1.5
        return [
            9.6 / np.pi * ratio / mass**2 * x ** (11 / 3) / u**4.5 * by_f,
            e * ratio / mass * x ** (8 / 3) / u**3.5 * by_e,
            *(x / mass * np.array([1, advance, 2 * spin * x / u**1.5])),
        ]

    t = np.linspace(-DAY, 2.02 * YEAR, 80)
    start = [f, e, 0, 0, 0]
    solved = scipy.integrate.solve_ivp(
        rates, t[[0, -1]], start, "DOP853", t, rtol=1e-12, atol=1e-16
    )
    radial, eccentricity, anomaly, periastron, node = solved.y
    for n in range(1, 9):
        for m, share in (2, np.cos(tilt / 2) ** 4), (1, np.cos(tilt / 2) ** 2 * np.sin(tilt)):
            amplitude = share * amplitude_of(n, eccentricity) * (radial / f) ** (2 / 3)
            values = n * anomaly + 2 * periastron + m * node, amplitude
            yield Tabulated(*(scipy.interpolate.make_interp_spline(t, each, 5) for each in values))
