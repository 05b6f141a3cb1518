"""The ways to give a binary's two masses. The mass ratio is the lighter over the heavier."""

import numpy as np

from raysearch.common import Real


def symmetric_mass_ratio(mass_ratio: Real) -> Real:
    """η = m₁ m₂ / (m₁ + m₂)²."""
    return mass_ratio / (1 + mass_ratio) ** 2


def mass_ratio_of(eta: Real) -> Real:
    """The inverse of `symmetric_mass_ratio`. It is 1 for any η above 1/4."""
    return np.minimum(4 * eta / (1 + np.sqrt(np.maximum(1 - 4 * eta, 0))) ** 2, 1)


def chirp_mass_of(mass1: Real, mass2: Real) -> Real:
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def heavier_mass(chirp_mass: Real, mass_ratio: Real) -> Real:
    return chirp_mass * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
