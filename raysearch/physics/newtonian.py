"""A circular binary at leading order. Masses are in solar masses, and frequencies in Hz."""

from numpy import pi

from raysearch.common import Real
from raysearch.physics.constants import MEGAPARSEC, SOLAR_MASS, C


def newtonian_lifetime(chirp_mass: Real, f: Real) -> Real:
    """Seconds to coalescence from frequency f, at leading order."""
    return 5 / 256 * (chirp_mass * SOLAR_MASS) ** (-5 / 3) * (pi * f) ** (-8 / 3)


def frequency_with_lifetime(chirp_mass: Real, lifetime: Real) -> Real:
    """The inverse of `newtonian_lifetime`."""
    return (newtonian_lifetime(chirp_mass, 1.0) / lifetime) ** (3 / 8)


def newtonian_fdot(chirp_mass: Real, f: Real) -> Real:
    return 3 * f / (8 * newtonian_lifetime(chirp_mass, f))


def strain_amplitude(chirp_mass: Real, f: Real, distance: Real) -> Real:
    """The leading-order amplitude a, for a luminosity distance in Mpc."""
    mass = chirp_mass * SOLAR_MASS
    return 2 * mass ** (5 / 3) * (pi * f) ** (2 / 3) * C / (distance * MEGAPARSEC)


def apparent_mass(f: Real, fdot: Real) -> Real:
    """The chirp mass of the circular binary that has this frequency and derivative."""
    return (fdot / newtonian_fdot(1.0, f)) ** 0.6
