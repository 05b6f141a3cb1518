"""The parameters of a source, and of a template as one row of an array."""

from dataclasses import dataclass

import numpy as np

from raysearch.arrays import Array
from raysearch.physics.waveform import Binary

PARAMETERS = (
    "chirp_mass",
    "f_in",
    "mass_ratio",
    "eccentricity",
    "longitude",
    "latitude",
    "inclination",
    "polarisation",
)
"""The paper's eight search parameters, in the order of a template's columns."""

COLUMNS = (*PARAMETERS, "spin")
"""A template as the kernels take it. `spin` is the aligned spin of both bodies."""


def binary_of(templates: Array) -> Binary:
    """The intrinsic part of templates of shape (..., 9)."""
    chirp_mass, f_in, mass_ratio, eccentricity, *_, spin = np.moveaxis(templates, -1, 0)
    return Binary(chirp_mass, f_in, mass_ratio, eccentricity, spin, spin)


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
        return Binary(
            self.chirp_mass, self.f_in, self.mass_ratio, self.eccentricity, self.spin1, self.spin2
        )

    @property
    def template(self) -> Array:
        """The nearest template: the two spins become their mass-weighted mean."""
        spin = (self.spin1 + self.mass_ratio * self.spin2) / (1 + self.mass_ratio)
        return np.array([*(getattr(self, name) for name in PARAMETERS), spin])
