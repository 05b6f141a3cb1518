"""The part of the time-frequency plane that a family of templates can reach."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.families.template import named, with_values

MASSES = 9  # sampled across a box: MOST_MASSES in cuda/layout.h


@dataclass(frozen=True, eq=False)
class Footprint:
    """Templates whose tracks enclose the family: (chirp mass in rising order, corner, column)."""

    corners: Array

    @classmethod
    def box(cls, low: Array, high: Array) -> "Footprint":
        """Of all templates between two, column by column."""
        # Low mass ratios and positive spins slow an inspiral; eccentricity speeds it up.
        slow, fast = np.array([low, low, high, high]), named(np.array([low, high, low, high]))
        lightest, heaviest = named(low).chirp_mass, named(high).chirp_mass
        masses = np.linspace(lightest ** (5 / 3), heaviest ** (5 / 3), MASSES) ** 0.6
        corners = with_values(
            np.repeat(slow[None], MASSES, axis=0),
            chirp_mass=masses[:, None],
            mass_ratio=fast.mass_ratio,
            eccentricity=fast.eccentricity,
            spin=fast.spin[::-1],
        )
        return cls(corners)

    @classmethod
    def around(cls, template: Array) -> "Footprint":
        return cls(template[None, None])
