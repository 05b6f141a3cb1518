"""What a search needs of Υ."""

from typing import Protocol

from raysearch.arrays import Array


class Statistic(Protocol):
    def upsilon(self, templates: Array, n_segments: int) -> Array:
        """Υ for each row of (n, 9) templates, whose columns are `physics.source.COLUMNS`.

        A template's tranches in band are shared equally between the segments, and an empty
        segment adds zero. On noise, Υ is χ² with 2 n_segments degrees of freedom.
        """
