"""A template as one row of nine numbers, which is how the search and its kernels hold it."""

from typing import NamedTuple

from raysearch.common import Array, Real
from raysearch.families.inspiral import Binary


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


def chirp_of(templates: Array) -> Binary:
    """Their tracks at the barycentre."""
    p = named(templates)
    return Binary(p.chirp_mass, p.f_in, p.mass_ratio, p.eccentricity, p.spin, p.spin)
