"""A single harmonic whose second derivative is free. Its twin is cuda/families/free_chirp.h.

Its braking index is k = f f̈ / ḟ². A circular binary has 11/3. Each harmonic of an eccentric one has
the same lower value, down to 4/3, and those of an extreme mass-ratio inspiral have about 2 to 5.

With u = 1 - (f / f_in)^(-19/9), which is the share of a small e² that has decayed, its ḟ is a
circular binary's over 1 + p₁ u + p₂ u² + p₃ u³. The braking index sets p₁. The other two follow from
p₁ as they do in Peters' (1964) equations, unless the chirp is given a `twist`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysearch.common import Real
from raysearch.families.chirp import ECCENTRIC_DECAY, Chirp, Term
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.newtonian import apparent_mass, newtonian_fdot, newtonian_lifetime
from raysearch.physics.response import Harmonic

CIRCULAR_INDEX = 11 / 3
INDICES = 1.3, 5.2  # the limits of the braking index
TWIST = 0.3  # what a twist of 1 moves from p₃ to p₂


def appearance_of(harmonic: Harmonic) -> tuple[float, float, float]:
    """Its apparent chirp mass, its frequency and its braking index, at t = 0."""
    _, f, fdot, _ = harmonic.track(np.array([0, DAY]))
    index = np.log(fdot[1] / fdot[0]) / np.log(f[1] / f[0])
    return float(apparent_mass(f[0], fdot[0])), float(f[0]), float(index)


def index_width(chirp_mass: float, f: float, duration: float, upsilon: float) -> float:
    """The error of a measured braking index, to a factor of two or so.

    A unit of it bends the phase by a cubic, whose rms is ḟ² T³ / f over 50 radians. The sky position
    can make up for half of that in two years, and for nearly all of it in under a year.
    """
    span = min(duration, 0.9 * newtonian_lifetime(chirp_mass, f))
    bend = newtonian_fdot(chirp_mass, f) ** 2 * span**3 / f / 50
    return (1.5 + 10 * (YEAR / span) ** 4) / (bend * upsilon**0.5)


@dataclass(frozen=True)
class FreeChirp(Chirp):
    chirp_mass: Real  # the apparent one: of the circular binary with the same f and ḟ at t = 0
    f_in: Real
    index: Real = CIRCULAR_INDEX  # at t = 0
    twist: Real = 0.0  # from -1 to 1: frees the third derivative

    @cached_property
    def _terms(self) -> list[Term]:
        p1 = 9 / 19 * (CIRCULAR_INDEX - self.index)
        # The ratios are exact for small e and as e tends to 1, and linear in p₁ between the two.
        p2 = p1 * p1 * (1.115 - 0.148 * p1)
        p3 = p1 * p2 * (1.154 - 0.196 * p1)
        p2, p3 = p2 + TWIST * self.twist, p3 - TWIST * self.twist
        in_decay = 1 + p1 + p2 + p3, -(p1 + 2 * p2 + 3 * p3), p2 + 3 * p3, -p3  # powers of 1 - u
        scale = newtonian_lifetime(self.chirp_mass, self.f_in)
        return [
            Term(n * ECCENTRIC_DECAY - 8, scale * coefficient * 24 / (24 + 19 * n))
            for n, coefficient in enumerate(in_decay)
        ]
