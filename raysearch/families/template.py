"""A template as one row of nine numbers, which is how the lattice and the ladder hold it.

It is a nearly circular binary, or a free chirp. For a free chirp, the eccentricity's column holds the
square root of the braking index. That is over 1, which tells the two apart, and its square bends a
track as e² does. The spin's column then holds the twist, and the mass ratio has no effect.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.families import inspiral
from raysearch.families.eccentric import braking_index
from raysearch.families.family import Angles, Family, Signal
from raysearch.families.free_chirp import FreeChirp
from raysearch.families.inspiral import Binary
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.physics.response import Harmonic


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


def is_free(templates: Array) -> bool:
    """Whether they are free chirps. An array holds only one kind."""
    return bool(np.any(named(templates).eccentricity >= 1))


def chirp_of(templates: Array) -> Binary | FreeChirp:
    """Their tracks at the barycentre."""
    p = Template(*templates.tolist()) if templates.ndim == 1 else named(templates)
    if is_free(templates):
        return FreeChirp(p.chirp_mass, p.f_in, p.eccentricity**2, p.spin)
    return Binary(p.chirp_mass, p.f_in, p.mass_ratio, p.eccentricity, p.spin, p.spin)


def index_of(template: Array) -> float:
    """Its braking index at t = 0."""
    e = float(named(template).eccentricity)
    return e**2 if is_free(template) else float(braking_index(e))


def slowing(chirp_mass: Real, f: Real, ratio: Real, e2: Real, spin: Real, left: Real) -> Real:
    """A template's time to reach some frequency, over a Newtonian binary's, less 1.

    The frequency is the one at which the Newtonian binary has the share `left` of its life left.
    """
    if np.all(e2 < 1):
        return inspiral.slowing(chirp_mass, f, ratio, e2, spin, left)
    taken = FreeChirp(chirp_mass, f, e2, spin).time_at(f * left ** (-3 / 8))
    return taken / (newtonian_lifetime(chirp_mass, f) * (1 - left)) - 1


@dataclass(frozen=True)
class Searched(Family):
    """Templates as a family, so that they can be subtracted like any signal."""

    name, columns = "template", COLUMNS

    def harmonic(self, shape: tuple[float, ...], number: int) -> Harmonic:
        return chirp_of(np.array(shape))

    def described(self, shapes: Array) -> dict[str, Array]:
        columns = super().described(shapes) | {"time_to_merger": chirp_of(shapes).time_to_merger}
        unknown = (
            ("mass_ratio", "eccentricity", "spin", "time_to_merger") if is_free(shapes) else ()
        )
        return columns | dict.fromkeys(unknown, np.full(len(shapes), np.nan))


SEARCHED = Searched()


def signal_of(template: Array) -> Signal:
    p = Template(*template.tolist())
    return Signal(
        SEARCHED, tuple(p), Angles(p.longitude, p.latitude, p.inclination, p.polarisation)
    )


def is_template(signal: Signal) -> bool:
    """Whether it is a nearly circular binary."""
    return signal.family == SEARCHED and not is_free(np.array(signal.shape))
