"""The part of the time-frequency plane that a family of templates can reach."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.families.template import named, with_values

MASSES = 9  # sampled across a box: MOST_MASSES in cuda/layout.h
RATIOS = 9  # mass ratios that `enclosing` samples


@dataclass(frozen=True, eq=False)
class Footprint:
    """Templates whose tracks enclose the family: (chirp mass in rising order, corner, column)."""

    corners: Array

    @classmethod
    def box(cls, low: Array, high: Array) -> "Footprint":
        """Of the templates between two, column by column.

        A heavy binary with a low mass ratio and a large negative spin can be a little faster than
        every corner. That matters only at the top of the range of masses, or if the range is narrow.
        """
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
    def enclosing(cls, templates: Array) -> "Footprint":
        """A box with corners at several mass ratios, for templates that may lie on its very edge."""
        low, high = templates.min(axis=0), templates.max(axis=0)
        ratios = np.unique(np.geomspace(named(low).mass_ratio, named(high).mass_ratio, RATIOS))
        corners = cls.box(low, high).corners
        return cls(np.hstack([with_values(corners, mass_ratio=ratio) for ratio in ratios]))

    @classmethod
    def around(cls, template: Array) -> "Footprint":
        return cls(template[None, None])
