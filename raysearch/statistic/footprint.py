"""The part of the time-frequency plane that a family of templates can reach."""

from dataclasses import dataclass

import numpy as np

from raysearch.arrays import Array

MASSES = 9  # sampled across a box: MOST_MASSES in cuda/layout.h


@dataclass(frozen=True, eq=False)
class Footprint:
    """Templates whose tracks enclose the family: (chirp mass in rising order, corner, column)."""

    corners: Array

    @classmethod
    def box(cls, low: Array, high: Array) -> "Footprint":
        """Of all templates between two, column by column."""
        # Low mass ratios and positive spins slow an inspiral; eccentricity speeds it up.
        slow, fast = np.array([low, low, high, high]), np.array([low, high, low, high])
        corners = np.repeat(slow[None], MASSES, axis=0)
        corners[..., 0] = np.linspace(low[0] ** (5 / 3), high[0] ** (5 / 3), MASSES)[:, None] ** 0.6
        corners[..., 2:4], corners[..., 8] = fast[:, 2:4], fast[::-1, 8]
        return cls(corners)

    @classmethod
    def around(cls, template: Array) -> "Footprint":
        return cls(template[None, None])
