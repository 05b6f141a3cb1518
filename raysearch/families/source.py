"""A binary with all the parameters that a simulation or a catalogue gives it."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.families.inspiral import Binary
from raysearch.families.template import PARAMETERS


@dataclass(frozen=True)
class Source:
    """A binary on the sky. Angles are in radians, in ecliptic axes."""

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

    @property
    def binary(self) -> Binary:
        spins = self.spin1, self.spin2
        return Binary(self.chirp_mass, self.f_in, self.mass_ratio, self.eccentricity, *spins)

    @property
    def template(self) -> Array:
        """The nearest template: the two spins become their mass-weighted mean."""
        spin = (self.spin1 + self.mass_ratio * self.spin2) / (1 + self.mass_ratio)
        return np.array([*(getattr(self, name) for name in PARAMETERS), spin])
