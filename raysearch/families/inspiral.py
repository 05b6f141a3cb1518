"""The second harmonic of a nearly circular binary: TaylorF2Ecc, as a track in time.

The circular and aligned-spin terms are the 3.5PN ones listed by Khan et al. (2016,
arXiv:1508.07253, appendix B); the terms in e^2 are those of Moore et al. (2016,
arXiv:1605.00304), to 3PN. Those in e^4 and e^6 are Newtonian, from Peters (1964). Its twin is
cuda/families/inspiral.h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import euler_gamma, log, pi

from raysearch.common import Real, require
from raysearch.families.chirp import ECCENTRIC_DECAY, LAST_FREQUENCY, Chirp, Term
from raysearch.physics.constants import SOLAR_MASS
from raysearch.physics.masses import symmetric_mass_ratio
from raysearch.physics.newtonian import newtonian_lifetime

SAFE_SPEED = 0.2  # v / c, up to which the series gives a positive lifetime at any spin
ABOVE_THE_BAND = 0.105  # Hz
PETERS = -157 / 43, 1044553 / 56544, -15071225 / 138624  # the lifetime, in powers of `decaying`


def decaying(e2: Real) -> Real:
    """The function of e^2, equal to it at first order, that falls exactly as f^(-19/9)."""
    return e2 * (1 + e2 * (3323 / 912 + 1689785 / 207936 * e2))


def _circular_series(eta: Real, sym: Real, anti: Real, v: Real) -> list[Real]:
    """Coefficients of z^0 to z^7 in the time to coalescence, over its Newtonian value."""
    odd = np.sqrt(np.maximum(1 - 4 * eta, 0)) * anti
    both = sym + odd
    # fmt: off
    series = [
        1.0,
        0.0,
        743 / 252 + 11 / 3 * eta,
        -32 / 5 * pi + 2 / 15 * (113 * both - 76 * eta * sym),
        3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
        + (40 * eta - 81 / 8) * anti**2 - 81 / 4 * odd * sym + (eta / 2 - 81 / 8) * sym**2,
        pi * (13 / 3 * eta - 7729 / 252) + 146597 / 756 * both + 28 / 3 * eta * odd
        - (4852 / 27 + 68 / 3 * eta) * eta * sym,
        -10052469856691 / 23471078400 + 6848 / 105 * (euler_gamma + log(4 * v)) + 128 / 3 * pi**2
        + (3147553127 / 3048192 - 451 / 12 * pi**2) * eta - 15211 / 1728 * eta**2
        + 25565 / 1296 * eta**3 - pi * (454 / 3 * both - 104 * eta * sym),
        pi * (-15419335 / 127008 - 75703 / 756 * eta + 14809 / 378 * eta**2)
        + 5030016755 / 1524096 * both - (5360987 / 3024 - 397 / 24 * eta) * eta * odd
        - (2113331119 / 381024 - 208433 / 1512 * eta + 1069 / 18 * eta**2) * eta * sym,
    ]
    # fmt: on
    return [coefficient * v**k for k, coefficient in enumerate(series)]


def _eccentric_series(eta: Real, v: Real) -> list[Real]:
    """The same for the part in e^2: a series in v times one in v_in, cut at 3PN in all."""
    # fmt: off
    running = [
        1.0,
        0.0,
        17592719 / 5855472 + 1103939 / 209124 * eta,
        -2819123 / 384336 * pi,
        955157839 / 302766336 + 1419591809 / 88306848 * eta + 91918133 / 6307632 * eta**2,
        -(166558393 / 12462660 + 679533343 / 28486080 * eta) * pi,
        -2604595243207055311 / 16582316889600000 + 31576663 / 2472750 * (euler_gamma + log(4 * v))
        + 924853159 / 40694400 * pi**2
        + (17598403624381 / 86141905920 - 886789 / 180864 * pi**2) * eta
        + 203247603823 / 5127494400 * eta**2 + 2977215983 / 109874880 * eta**3
        + 226088539 / 7418250 * log(2) - 65964537 / 2198000 * log(3),
    ]
    initial = [
        1.0,
        0.0,
        2833 / 1008 - 197 / 36 * eta,
        377 / 72 * pi,
        -1193251 / 3048192 - 66317 / 9072 * eta + 18155 / 1296 * eta**2,
        (764881 / 90720 - 949457 / 22680 * eta) * pi,
        26531900578691 / 168991764480 - 3317 / 126 * (euler_gamma + log(4 * v))
        + 122833 / 10368 * pi**2 + (9155185261 / 548674560 - 3977 / 1152 * pi**2) * eta
        - 5732473 / 1306368 * eta**2 - 3090307 / 139968 * eta**3
        + 87419 / 1890 * log(2) - 26001 / 560 * log(3),
    ]
    # fmt: on
    partial = [0.0]
    for j, coefficient in enumerate(initial):
        partial.append(partial[-1] + coefficient * v**j)
    return [coefficient * v**k * partial[7 - k] for k, coefficient in enumerate(running)]


@dataclass(frozen=True)
class Binary(Chirp):
    """The intrinsic parameters. Fields may be arrays, which broadcast with times."""

    chirp_mass: Real  # solar masses, detector frame
    f_in: Real  # Hz, of the 22 mode at t = 0
    mass_ratio: Real = 1.0  # m2 / m1 <= 1
    eccentricity: Real = 0.0  # at f_in
    spin1: Real = 0.0  # aligned, of the heavier body
    spin2: Real = 0.0
    beyond_e2: bool = True  # without the terms in e^4 and e^6, it is LAL's TaylorF2Ecc

    @cached_property
    def last_frequency(self) -> Real:
        """Lower for a total mass over 1700 M☉, whose series can fail sooner, but still above the band."""
        mass = self.chirp_mass * symmetric_mass_ratio(self.mass_ratio) ** (-3 / 5) * SOLAR_MASS
        safe = SAFE_SPEED**3 / (pi * mass)
        if np.any(safe < ABOVE_THE_BAND):
            require(
                not np.any(self._lifetime(log(ABOVE_THE_BAND / self.f_in) / 3)[0] <= 0),
                f"a binary of total mass {np.max(mass) / SOLAR_MASS:.0f} M☉ is too heavy for its spin: "
                "the post-Newtonian series of its waveform fails within LISA's band",
            )
        return np.clip(safe, ABOVE_THE_BAND, LAST_FREQUENCY)

    @cached_property
    def _terms(self) -> list[Term]:
        eta = symmetric_mass_ratio(self.mass_ratio)
        v = np.cbrt(pi * self.chirp_mass * SOLAR_MASS * self.f_in) * eta ** (-1 / 5)
        sym, anti = (self.spin1 + self.spin2) / 2, (self.spin1 - self.spin2) / 2
        scale = newtonian_lifetime(self.chirp_mass, self.f_in)
        parts = [(-8.0, scale, _circular_series(eta, sym, anti, v), 6848 / 105)]
        if np.any(self.eccentricity):
            w = decaying(self.eccentricity**2) if self.beyond_e2 else self.eccentricity**2
            for n, factor in enumerate(PETERS if self.beyond_e2 else PETERS[:1], 1):
                series = _eccentric_series(eta, v) if n == 1 else [1.0]
                weight = factor * w**n * scale
                parts.append((n * ECCENTRIC_DECAY - 8, weight, series, 31576663 / 2472750))
        return [
            Term(lowest + k, weight * coefficient, weight * tail * v**6 if k == 6 else 0.0)
            for lowest, weight, series, tail in parts
            for k, coefficient in enumerate(series)
            if k != 1
        ]


def pn_coefficient(mass_ratio: Real) -> Real:
    """The 1PN term lowers fdot by this times (π Mc f)^(2/3). It falls as the mass ratio rises."""
    eta = symmetric_mass_ratio(mass_ratio)
    return eta ** (-2 / 5) * (743 / 336 + 11 / 4 * eta)


def slowing(chirp_mass: Real, f: Real, ratio: Real, e2: Real, spin: Real, left: Real) -> Real:
    """`template.slowing` for these binaries, to 1.5PN and to first order in e²."""
    v, eta = (np.pi * SOLAR_MASS * chirp_mass * f) ** (1 / 3), symmetric_mass_ratio(ratio)
    tail = spin * (226 - 152 * eta) / 15 - 32 / 5 * np.pi
    terms = 4 / 3 * pn_coefficient(ratio) * v**2, tail * v**3 / eta**0.6, PETERS[0] * e2
    gained = terms[0] * (1 - left**0.75) + terms[1] * (1 - left**0.625)
    return (gained + terms[2] * (1 - left ** (43 / 24))) / (1 - left)
