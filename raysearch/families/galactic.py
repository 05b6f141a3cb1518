"""A Galactic binary, whose frequency hardly changes. Its twin is cuda/families/galactic.h."""

from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.families.family import Family
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.response import Track

# Chirp masses: that of a usual pair of white dwarfs, the heaviest pair of those or of neutron stars,
# and the lightest that may be a pair of black holes.
USUAL, HEAVIEST, CHIRPING = 0.35, 1.3, 2.5
USUAL_SNR = 15.0
PRIOR_SLOPE, DRIFT_WIDTH, DISC_WIDTH = 3, 1.4, 0.05
GALACTIC_POLE = np.array([-0.867666, -0.000352, 0.497147])  # in ecliptic axes


class GalacticBinary(NamedTuple):
    """All three hold at t = 0. Mass transfer can make ḟ negative."""

    f_in: float
    fdot: float
    fddot: float

    def track(self, t: Real) -> Track:
        f_in, fdot, fddot = self
        f = f_in + t * (fdot + t * fddot / 2)
        cycles = t * (f_in + t * (fdot / 2 + t * fddot / 6))
        return Track(2 * np.pi * cycles, f, fdot + t * fddot, (f / f_in) ** (2 / 3))

    def time_at(self, f: Real) -> Real:
        """It is taken never to leave the band."""
        return np.where(f > self.f_in, np.inf, 0.0)


class _Galactic(Family):
    """With the second derivative that gravitational waves alone would give."""

    name, columns = "galactic", ("f_in", "fdot")

    def harmonic(self, shape: tuple[float, ...], number: int) -> GalacticBinary:
        f, fdot = shape
        return GalacticBinary(f, fdot, 11 / 3 * fdot**2 / f)

    def ranges(self, point: Array) -> Array:
        return np.array([1e-3 * point[0], newtonian_fdot(HEAVIEST, point[0])])

    def slack(self, shapes: Array) -> Array:
        share = shapes[:, 1] / newtonian_fdot(HEAVIEST, shapes[:, 0])
        return np.c_[1 - share, 1 + share]


GALACTIC = _Galactic()


def penalty(drift: Real, braking: Real, power: Real, direction: Array) -> Array:
    """-2 ln of the prior. `drift` and `power` are ḟ and the squared amplitudes, over the usual ones.

    Those two and the height above the Galactic plane have Student's distribution, whose long tails
    let a fit follow a black hole binary that chirps slowly. `braking` is a unit Gaussian.
    """
    squares = ((drift - 1) / DRIFT_WIDTH) ** 2, power, (direction @ GALACTIC_POLE / DISC_WIDTH) ** 2
    return braking**2 + PRIOR_SLOPE * np.log1p(squares).sum(axis=0)
