"""A binary with an eccentricity up to 0.8, and all its harmonics. Its twin is cuda/families/eccentric.h.

The orbit is evolved in y = (M ω)^(1/3) / √(1 - e²), where ω is its mean azimuthal angular frequency
and e its time eccentricity in harmonic coordinates. The equations are those of Klein, Boetzel,
Gopakumar, Jetzer and de Vittori, with the coefficients of pyEFPE (Morras et al., arXiv:2502.03929):
radiation reaction and the advance of periastron to 2PN, with one aligned spin for both bodies. The
2.5PN tail and the spin's square are added for a circular orbit, which is when they matter.

Harmonic n has the phase 2 λ + (n - 2) l, for the mean azimuth λ and the mean anomaly l. Amplitudes
are the Newtonian ones of the mode m = 2. The modes that are left out hold under 1% of the power.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy import pi
from scipy import special

from raysearch.common import Array, Real
from raysearch.families.chirp import LAST_FREQUENCY
from raysearch.families.family import Family
from raysearch.physics.constants import DAY, SOLAR_MASS, YEAR
from raysearch.physics.masses import mass_ratio_of, symmetric_mass_ratio
from raysearch.physics.newtonian import apparent_mass
from raysearch.physics.response import Track

MOST_ECCENTRICITY = 0.8
MOST_HARMONIC = 48  # at e = 0.8, those above it hold 0.05% of the squared strain
AMPLITUDE_STEPS = 512  # of the kernel's table, in e from 0 to 1
LEAST_ETA, MOST_SPIN = symmetric_mass_ratio(0.02), 0.99
USUAL_SPIN = 0.3  # twice the population's spread
HORIZON = 16 * YEAR  # an orbit is followed for longer than any data last
MERGER = 0.2  # the y from which the seconds that are left are taken at leading order


class Rates(NamedTuple):
    """Per second."""

    y: Real
    e2: Real
    azimuth: Real  # cycles
    periastron: Real  # cycles

    def growth(self, y: Real, e2: Real) -> Real:
        """ḟ / f of the azimuthal frequency."""
        return 3 * self.y / y - 1.5 * self.e2 / (1 - e2)


def _advance(y: Real, e2: Real, eta: Real, spin: Real) -> Real:
    """k / (3 y²), where the periastron advances by 2π k in each radial period."""
    return (
        1 + y * (spin * (2 * eta - 4) + y * (27 / 2 - 7 * eta + (51 / 4 - 13 / 2 * eta) * e2)) / 3
    )


def rates(y: Real, e2: Real, mass: Real, eta: Real, spin: Real) -> Rates:
    """`mass` is the total, in seconds."""
    root, unequal = (1 - e2) ** 0.5, 1 - 4 * eta
    # fmt: off
    a0 = 32 / 5 + 28 / 5 * e2
    a2 = (-1486 / 105 - 88 / 5 * eta
          + e2 * (12296 / 105 - 5258 / 45 * eta + e2 * (3007 / 84 - 244 / 9 * eta)))
    a3 = (128 / 5 * pi * (1 + e2 * (97 / 32 + e2 * (49 / 128 - 49 / 18432 * e2)))
          - spin * (752 / 15 + e2 * (138 + 611 / 30 * e2)
                    + unequal * (152 / 15 + e2 * (154 / 15 - 17 / 30 * e2))))
    a4 = (34103 / 2835 + eta * (13661 / 315 + 944 / 45 * eta) + spin * spin * (162 / 5 - 8 / 5 * eta)
          + e2 * (-489191 / 1890 + eta * (-209729 / 630 + 147443 / 270 * eta)
                  + e2 * (2098919 / 7560 + eta * (-2928257 / 2520 + 34679 / 45 * eta)
                          + e2 * (53881 / 2520 + eta * (-7357 / 90 + 9392 / 135 * eta))))
          + (1 / root - 1) * (1 - 0.4 * eta) * (16 + e2 * (266 - e2 * (859 / 2 + 65 * e2))))
    a5 = -pi * (4159 / 105 + 756 / 5 * eta)
    b0 = 608 / 15 + 242 / 15 * e2
    b2 = (-1878 / 35 - 8168 / 45 * eta
          + e2 * (59834 / 105 - 7753 / 15 * eta + e2 * (13929 / 140 - 3328 / 45 * eta)))
    b3 = (788 / 3 * pi * (1 + e2 * (5969 / 3940 + e2 * (24217 / 189120 + 623 / 4538880 * e2)))
          - spin * (3272 / 9 + e2 * (26263 / 45 + 812 / 15 * e2)
                    + unequal * (3328 / 45 + e2 * (1993 / 45 - 23 / 15 * e2))))
    b4 = (-949877 / 945 + eta * (18763 / 21 + 1504 / 5 * eta)
          + e2 * (-3082783 / 1260 + eta * (-988423 / 420 + 64433 / 20 * eta)
                  + e2 * (23289859 / 7560 + eta * (-13018711 / 2520 + 127411 / 45 * eta)
                          + e2 * (420727 / 1680 + eta * (-362071 / 1260 + 1642 / 9 * eta))))
          + root * (1 - 0.4 * eta) * (2672 / 3 + e2 * (2321 + 565 / 3 * e2)))
    # fmt: on
    omega, k = (y * root) ** 3 / mass, 3 * y * y * _advance(y, e2, eta, spin)
    pace = eta * omega * y**5
    return Rates(
        pace * y * (a0 + y * y * (a2 + y * (a3 + y * (a4 + y * a5)))),
        -pace * e2 * (b0 + y * y * (b2 + y * (b3 + y * b4))),
        omega / (2 * pi),
        omega / (2 * pi) * k / (1 + k),
    )


def amplitude_of(n: Real, e: Real) -> Real:
    """Of harmonic n, over that of a circular binary with the same azimuthal frequency."""
    lowest, lower, own, higher, highest = (special.jv(n + step, n * e) for step in range(-2, 3))
    along = lowest - highest + 2 * e * (higher - lower) + 2 / n * own
    return n / 4 * (along + np.sqrt(1 - e * e) * (lowest - 2 * own + highest))


def enhancement(e: Real) -> Real:
    """How many times faster than a circular binary's the frequency rises (Peters and Mathews 1963)."""
    return (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5


def braking_index(e: Real) -> Real:
    """f f̈ / ḟ² of every harmonic, at leading order."""
    e2 = e**2
    power = 1 + 73 / 24 * e2 + 37 / 96 * e2**2
    by_e2 = (73 / 24 + 37 / 48 * e2) / power + 3.5 / (1 - e2)  # the slope of ln `enhancement`
    return 11 / 3 - by_e2 * 19 / 9 * e2 * (1 - e2) * (1 + 121 / 304 * e2) / power


def _peters_frequency(e: Real) -> Real:
    """The frequency at which one binary has each eccentricity, up to a factor (Peters 1964)."""
    return ((1 - e**2) / e ** (12 / 19) / (1 + 121 / 304 * e**2) ** (870 / 2299)) ** 1.5


def decayed(e: Real, rise: Real) -> Real:
    """The eccentricity once the frequency has risen by this factor, at leading order."""
    falling = np.geomspace(0.95, 1e-4, 1000)
    return np.interp(rise * _peters_frequency(e), _peters_frequency(falling), falling)


def periastron_frequency(chirp_mass: Real, f: Real, eta: Real, e: Real) -> Real:
    """In Hz, without spin."""
    orbit = Orbit(chirp_mass, f, eta, e, 0.0, 0.0)
    return rates(*orbit.start, *orbit.constants).periastron


@dataclass(frozen=True)
class Orbit:
    """Its fields are the family's columns. They may be arrays, but for `state` and what needs it."""

    chirp_mass: Real  # solar masses, detector frame
    f_in: Real  # Hz: twice the azimuthal frequency at t = 0
    eta: Real  # the symmetric mass ratio
    eccentricity: Real  # at t = 0
    spin: Real
    anomaly: Real  # rad: the mean anomaly at t = 0

    @cached_property
    def constants(self) -> tuple[Real, Real, Real]:
        """The last three arguments of `rates`."""
        return self.chirp_mass * SOLAR_MASS / self.eta**0.6, self.eta, self.spin

    @cached_property
    def start(self) -> tuple[Real, Real]:
        """y and e² at t = 0."""
        e2 = self.eccentricity**2
        return np.cbrt(pi * self.constants[0] * self.f_in) / np.sqrt(1 - e2), e2

    def _evolve(self, state: Array, span: tuple[float, float]) -> Any:
        """SciPy's solution for `state`, which ends early at LAST_FREQUENCY."""

        def slopes(_: float, state: Array) -> Rates:
            return rates(float(state[0]), min(float(state[1]), 0.999), *self.constants)

        def has_left(t: float, state: Array) -> float:
            return 2 * slopes(t, state).azimuth - LAST_FREQUENCY

        has_left.terminal = True  # type: ignore[attr-defined]
        options = {"rtol": 3e-13, "atol": [1e-17, 1e-17, 1e-7, 1e-7], "dense_output": True}
        first = min(DAY, abs(span[1] - span[0]))
        return scipy.integrate.solve_ivp(
            slopes, span, state, "DOP853", events=has_left, first_step=first, **options
        )

    @cached_property
    def _path(self) -> Any:
        # From before t = 0, since the waves reach LISA up to 500 s before the barycentre.
        before = self._evolve(np.array([*self.start, 0, 0]), (0, -2000)).y[:, -1]
        return self._evolve(before, (-2000, HORIZON))

    @property
    def end(self) -> float:
        """Seconds for which it is followed. After them it is frozen."""
        return float(self._path.t[-1])

    def state(self, t: Real) -> Array:
        """y, e², and the cycles that the azimuth and the periastron have made since t = 0."""
        return self._path.sol(np.minimum(t, self.end).ravel()).reshape(4, *np.shape(t))

    def later(self, seconds: float) -> tuple["Orbit", float]:
        """The same binary with that time as its t = 0, and the radians that its azimuth has gained."""
        y, e2, azimuth, periastron = self._evolve(np.array([*self.start, 0, 0]), (0, seconds)).y[
            :, -1
        ]
        f, anomaly = 2 * rates(y, e2, *self.constants).azimuth, 2 * pi * (azimuth - periastron)
        moved = Orbit(self.chirp_mass, f, self.eta, e2**0.5, self.spin, self.anomaly + anomaly)
        return moved, 2 * pi * azimuth

    @cached_property
    def time_to_merger(self) -> Real:
        """Seconds from t = 0."""
        y0, e2, *constants = map(np.ravel, np.broadcast_arrays(*self.start, *self.constants))
        rise, unit = np.log(MERGER / y0), y0 / rates(y0, e2, *constants).y

        def slopes(share: float, state: Array) -> Array:
            """Of the time and e², by the share of the way in ln y."""
            y = y0 * np.exp(rise * share)
            now = rates(y, state[len(y) :], *constants)
            return (rise * y / now.y * np.array([1 / unit, now.e2])).ravel()

        start = np.concatenate([0 * y0, e2])
        solved = scipy.integrate.solve_ivp(
            slopes, (0, 1), start, "DOP853", [1], rtol=1e-11, atol=1e-13
        )
        rest = 5 / 256 * constants[0] / constants[1] / MERGER**8
        return (unit * solved.y[: len(y0), 0] + rest).reshape(np.shape(self.start[0]))[()]


@dataclass(frozen=True)
class OrbitHarmonic:
    orbit: Orbit
    number: int

    def _frequency(self, now: Rates) -> Real:
        return self.number * now.azimuth - (self.number - 2) * now.periastron

    def track(self, t: Real) -> Track:
        orbit, n = self.orbit, self.number
        if not np.size(t):  # a harmonic that begins above the band is asked for no time at all
            return Track(t, t, t, t)
        y, e2, azimuth, periastron = orbit.state(t)
        now = rates(y, e2, *orbit.constants)
        phase = 2 * pi * (n * azimuth - (n - 2) * periastron) + (n - 2) * orbit.anomaly
        growth = now.growth(y, e2)
        fdot = n * now.azimuth * growth - (n - 2) * now.periastron * (growth + 2 * now.y / y)
        # Bessel functions are slow, and the amplitude is smooth in e.
        e = np.sqrt(np.maximum(e2, 0))
        nodes = np.linspace(np.min(e), np.max(e), 8 + int(np.ptp(e) * AMPLITUDE_STEPS))
        amplitude = np.interp(e, nodes, amplitude_of(n, nodes))
        amplitude = amplitude * (2 * now.azimuth / orbit.f_in) ** (2 / 3)
        return Track(phase, self._frequency(now), fdot, amplitude)

    def time_at(self, f: Real) -> Real:
        """At the latest the orbit's `end`."""

        def above(t: float) -> float:
            y, e2, _, _ = self.orbit.state(t)
            return self._frequency(rates(y, e2, *self.orbit.constants)) - f

        if above(self.orbit.end) <= 0:
            return self.orbit.end
        return 0.0 if above(0) >= 0 else scipy.optimize.brentq(above, 0, self.orbit.end, xtol=1e-3)


orbit_of = lru_cache(256)(Orbit)  # its harmonics share the solution


@cache
def amplitude_table() -> Array:
    """(harmonic from 1, e)."""
    numbers = np.arange(1, MOST_HARMONIC + 1)[:, None]
    return amplitude_of(numbers, np.arange(AMPLITUDE_STEPS) / AMPLITUDE_STEPS)


@dataclass(frozen=True)
class EccentricBinary(Family):
    """A point has f_in, its derivative, the periastron's frequency, e, the spin and the anomaly.

    The data measure the first three very well, whatever the rest. Together they give both masses.
    """

    name, kernel = "eccentric", "follow_eccentric"
    columns = "chirp_mass", "f_in", "eta", "eccentricity", "spin", "anomaly"

    def harmonic(self, shape: tuple[float, ...], number: int) -> OrbitHarmonic:
        return OrbitHarmonic(orbit_of(*shape), number)

    def ranges(self, point: Array) -> Array:
        return np.array([point[0], point[1], 0.15 * point[2], 0.2, 0.5, 2 * pi])

    def points(self, shapes: Array) -> Array:
        orbit = Orbit(*shapes.T)
        now = rates(*orbit.start, *orbit.constants)
        fdot = orbit.f_in * now.growth(*orbit.start)
        return np.column_stack([orbit.f_in, fdot, now.periastron, shapes[:, 3:]])

    def shapes(self, points: Array) -> Array:
        """Points far outside the limits are moved nearer, so that the equations stay finite."""
        f, fdot, periastron, e, spin, anomaly = points.T
        e, spin, fdot = np.clip(e, 1e-4, 0.95), np.clip(spin, -2, 2), np.maximum(fdot, 1e-30)
        e2, k = e**2, np.clip(periastron / (f / 2 - periastron), 1e-7, 0.1)
        chirp_mass = apparent_mass(f, fdot / enhancement(e))
        y, eta = np.sqrt(k / 3), 0.25
        for _ in range(3):  # each pass gains a factor of about 1 / y²
            for _ in range(2):
                y = np.sqrt(k / 3 / _advance(y, e2, eta, spin))
            mass = (y * np.sqrt(1 - e2)) ** 3 / (pi * f)
            eta = np.clip((chirp_mass * SOLAR_MASS / mass) ** (5 / 3), 1e-3, 1)
            eta = eta * fdot / f / rates(y, e2, mass, eta, spin).growth(y, e2)
            chirp_mass, eta = mass * eta**0.6 / SOLAR_MASS, np.clip(eta, 1e-3, 1)
        return np.column_stack([mass * eta**0.6 / SOLAR_MASS, f, eta, e, spin, anomaly])

    def slack(self, shapes: Array) -> Array:
        _, _, eta, e, spin, _ = shapes.T
        masses = 1 - 4 * eta, 4 * (eta - LEAST_ETA)
        return np.column_stack([*masses, e - 1e-3, MOST_ECCENTRICITY - e, MOST_SPIN - abs(spin)])

    def penalty(self, shapes: Array) -> Array:
        """A spin that is not measured would move the chirp mass by up to 3%."""
        return (shapes[:, 4] / USUAL_SPIN) ** 2

    def is_at_limit(self, shape: tuple[float, ...]) -> bool:
        """Of the eccentricity or the mass ratio. Equal masses and circular orbits are no limits of ours."""
        orbit = Orbit(*shape)
        return orbit.eccentricity > MOST_ECCENTRICITY - 0.01 or orbit.eta < 1.05 * LEAST_ETA

    def described(self, shapes: Array) -> dict[str, Array]:
        chirp_mass, f_in, eta, e, spin, anomaly = shapes.T
        return {
            "chirp_mass": chirp_mass,
            "f_in": f_in,
            "mass_ratio": mass_ratio_of(eta),
            "eccentricity": e,
            "spin": spin,
            "anomaly": anomaly % (2 * pi),
            "time_to_merger": Orbit(*shapes.T).time_to_merger,
        }

    def constants(self) -> list[Array]:
        return [amplitude_table()]


ECCENTRIC = EccentricBinary()
