"""A binary with all the parameters that a simulation or a catalogue gives it."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.common.quantities import plain
from raysearch.families.eccentric import (
    AMPLITUDE_STEPS,
    Orbit,
    OrbitHarmonic,
    amplitude_table,
    orbit_of,
)
from raysearch.families.family import Angles
from raysearch.families.inspiral import Binary
from raysearch.families.template import PARAMETERS, named
from raysearch.physics.masses import symmetric_mass_ratio
from raysearch.physics.response import Harmonic

ONE_HARMONIC = 0.1  # up to this eccentricity, a source has only its second harmonic
FAINTEST = 1e-4  # above it, all that hold this share of the squared strain at some time
ANGLES = "longitude", "latitude", "inclination", "polarisation", "phase", "anomaly"
UNITS = {"chirp_mass": "solMass", "f_in": "Hz", "distance": "Mpc"} | dict.fromkeys(ANGLES, "rad")


@dataclass(frozen=True)
class Source:
    """A binary on the sky. Angles are in radians, in ecliptic axes. Astropy's quantities are converted."""

    name: str
    chirp_mass: float  # solar masses, detector frame
    f_in: float  # Hz, at the start of the data
    mass_ratio: float = 1.0  # <= 1
    eccentricity: float = 0.0
    longitude: float = 0.0
    latitude: float = 0.0
    inclination: float = 0.0
    polarisation: float = 0.0
    distance: float = 100.0  # Mpc
    spin1: float = 0.0
    spin2: float = 0.0
    phase: float = 0.0  # orbital, at the start of the data
    anomaly: float = 0.0  # the mean anomaly then. It has no effect up to ONE_HARMONIC

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if hasattr(value, "to_value"):
                object.__setattr__(self, key, plain(value, UNITS.get(key, ""), key))

    @property
    def binary(self) -> Binary:
        """Its one harmonic, unless it `has_harmonics`."""
        spins = self.spin1, self.spin2
        return Binary(self.chirp_mass, self.f_in, self.mass_ratio, self.eccentricity, *spins)

    @property
    def orbit(self) -> Orbit:
        """With the mass-weighted mean of the spins."""
        eta, spin = symmetric_mass_ratio(self.mass_ratio), float(named(self.template).spin)
        return orbit_of(self.chirp_mass, self.f_in, eta, self.eccentricity, spin, self.anomaly)

    @property
    def has_harmonics(self) -> bool:
        return self.eccentricity > ONE_HARMONIC

    @property
    def harmonics(self) -> dict[int, Harmonic]:
        """By their numbers."""
        if not self.has_harmonics:
            return {2: self.binary}
        power = amplitude_table()[:, : int(self.eccentricity * AMPLITUDE_STEPS) + 2] ** 2
        numbers = 1 + np.flatnonzero((power / power.sum(axis=0)).max(axis=1) > FAINTEST)
        return {n: OrbitHarmonic(self.orbit, n) for n in numbers.tolist()}

    @property
    def time_to_merger(self) -> float:
        return float((self.orbit if self.has_harmonics else self.binary).time_to_merger)

    @property
    def angles(self) -> Angles:
        return Angles(self.longitude, self.latitude, self.inclination, self.polarisation)

    @property
    def template(self) -> Array:
        """The nearest template: the two spins become their mass-weighted mean."""
        spin = (self.spin1 + self.mass_ratio * self.spin2) / (1 + self.mass_ratio)
        return np.array([*(getattr(self, name) for name in PARAMETERS), spin])
