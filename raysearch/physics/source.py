"""The parameters of a source, and of a template as one row of an array."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.waveform import Binary


class Template(NamedTuple):
    """The columns of templates, by name. Kernels take them as rows of nine numbers."""

    chirp_mass: Real
    f_in: Real
    mass_ratio: Real
    eccentricity: Real
    longitude: Real
    latitude: Real
    inclination: Real
    polarisation: Real
    spin: Real  # aligned, of both bodies


COLUMNS = Template._fields
PARAMETERS = COLUMNS[:8]  # those that the paper searches


def named(templates: Array) -> Template:
    """Views of the columns of templates of shape (..., 9)."""
    return Template(*templates.transpose(-1, *range(templates.ndim - 1)))


def with_values(templates: Array, **columns: Real) -> Array:
    """A copy, with these columns replaced."""
    result = templates.copy()
    for name, values in columns.items():
        result[..., COLUMNS.index(name)] = values
    return result


def binary_of(templates: Array) -> Binary:
    """Their intrinsic part."""
    p = named(templates)
    return Binary(p.chirp_mass, p.f_in, p.mass_ratio, p.eccentricity, p.spin, p.spin)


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
