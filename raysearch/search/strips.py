"""Tiles whose sources merge at about the same time, which is how the heavy binaries are searched.

A heavy binary gains half its SNR² in the last fifth of its life. A lattice can read only until the
first of its tile's sources merges, so their lifetimes must agree within a tenth. That would take a
thousand rectangles, but only a few strips along the lines of equal lifetime.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf, log

import numpy as np

from raysearch.common import Array
from raysearch.physics.newtonian import frequency_with_lifetime, newtonian_lifetime
from raysearch.search.tiles import Tile

Range = tuple[float, float]

NODES = np.linspace(
    0, 1, 33
)  # shares of the range of ln chirp_mass, at which the strip is measured


def _common(own: Range, low: float, high: float) -> Range:
    """The part of a range that lies between two values, which are rounded to keep names short."""
    return max(own[0], float(f"{low:.7g}")), min(own[1], float(f"{high:.7g}"))


@dataclass(frozen=True, order=True)
class StripTile(Tile):
    """The part of its rectangle that has these lifetimes."""

    life: Range = (0.0, inf)  # Newtonian seconds to merger

    @classmethod
    def within(
        cls, masses: Range, band: Range, eccentric: bool = False, life: Range = (0.0, inf)
    ) -> "StripTile":
        """With each range narrowed to what the other two leave of it."""
        longest, shortest = (newtonian_lifetime(m, f) for m, f in zip(masses, band, strict=True))
        life = _common(life, shortest, longest)
        limits = zip(band[::-1], life[::-1], strict=True)
        masses = _common(masses, *((newtonian_lifetime(1.0, f) / t) ** 0.6 for f, t in limits))
        band = _common(band, *map(frequency_with_lifetime, masses[::-1], life[::-1]))
        return cls(masses, band, eccentric, life)

    @property
    def name(self) -> str:
        return f"{super().name}_life{self.life[0]:.7g}-{self.life[1]:.7g}s"

    def band_at(self, chirp_mass: Array) -> Array:
        """(lowest or highest, mass): its initial frequencies at these masses."""
        return np.clip(
            [frequency_with_lifetime(chirp_mass, t) for t in self.life[::-1]], *self.f_in
        )

    @cached_property
    def _area_below(self) -> Array:
        """For each of the NODES: the area at lower masses, over the whole range of ln chirp_mass."""
        low, high = np.log(self.band_at(np.geomspace(*self.chirp_mass, len(NODES))))
        return np.append(0, np.convolve(high - low, [0.5, 0.5], "valid").cumsum()) * NODES[1]

    @property
    def widths(self) -> tuple[float, float]:
        """The second is the mean width at one mass, so their product is its area."""
        return log(self.chirp_mass[1] / self.chirp_mass[0]), float(self._area_below[-1])

    def places(self, u: Array, v: Array) -> tuple[Array, Array]:
        share = np.interp(u * self._area_below[-1], self._area_below, NODES)
        mass = super().places(share, v)[0]
        low, high = self.band_at(mass)
        return mass, low * (high / low) ** v

    def contains(self, chirp_mass: float, f_in: float) -> bool:
        in_time = self.life[0] <= newtonian_lifetime(chirp_mass, f_in) <= self.life[1]
        return in_time and super().contains(chirp_mass, f_in)

    def lifetimes(self) -> Array:
        return super().lifetimes().clip(*self.life)

    def times_in_band(self, f_max: float) -> Array:
        beyond = newtonian_lifetime(np.array(self.chirp_mass)[:, None], f_max)
        return np.maximum(self.lifetimes() - beyond, 0)

    @property
    def shortest_life(self) -> float:
        return self.life[0]

    def longest_in_band(self, f_max: float) -> float:
        return max(self.life[1] - newtonian_lifetime(self.chirp_mass[1], f_max), 0.0)

    def halves(self, along_mass: bool | None = None) -> tuple[Tile, Tile]:
        """Or else along the lifetime. By default, across the side that spans more frequencies."""
        if along_mass is None:
            along_mass = 5 * self.widths[0] > 3 * log(self.life[1] / self.life[0])
        low, high = self.chirp_mass if along_mass else self.life
        middle = float(f"{np.sqrt(low * high):.7g}")

        def half(own: Range) -> Tile:
            masses, life = (own, self.life) if along_mass else (self.chirp_mass, own)
            return self.within(masses, self.f_in, self.eccentric, life)

        return half((low, middle)), half((middle, high))
