"""The tracks that end in an event's merger: a thin strip of a tile, and a patch of the sky.

A Newtonian track's growth, fdot / f, is fixed by its time to merger. So the strip is a few rows of
the lattice, over which spin, mass ratio and eccentricity spread it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from raysearch.archival.event import Event
from raysearch.common import Array
from raysearch.common.lazy import lazy_property
from raysearch.families.template import Template, chirp_of, named, with_values
from raysearch.search.chart import F_IN, FDOT, X, Y, points_of
from raysearch.search.effort import FEWEST_SEGMENTS
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation, life_used, longest_segment
from raysearch.search.stages.ladder import MOST_SEGMENTS, LadderSettings
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.footprint import MASSES, Footprint

LEFT_OUT = 0.002  # of the widened posterior, at either end of each range
WIDEST = 0.35  # in ln chirp_mass: the lattice's step is set by the top of a strip
MOST_POINTS, MOST_CELLS = 1e9, 1.5e7  # of a lattice and its maps, at depth 1
ROOM = 5e-4  # of f_in: how far beyond its strip a table reaches


def _limits(values: Array) -> Array:
    return np.quantile(values, [LEFT_OUT, 1 - LEFT_OUT], axis=0)


def _growth(templates: Array, duration: float) -> Array:
    points = points_of(templates, duration)
    return points[:, FDOT] / points[:, F_IN]


@dataclass(frozen=True, eq=False)
class Strip:
    """Of some of an event's chirp masses, and one range of eccentricity."""

    event: Event
    seen: Observation
    chirp_mass: tuple[float, float]
    eccentricity: tuple[float, float]

    @cached_property
    def _ends(self) -> Array:
        """(2, draw, column): at the least and the most eccentricity."""
        draws = self.event.draws[:500]
        return np.array(
            [self.event.on_time(with_values(draws, eccentricity=e)) for e in self.eccentricity]
        )

    @cached_property
    def growth(self) -> tuple[float, float]:
        growth = _limits(_growth(self._ends.reshape(-1, 9), self.seen.duration))
        return float(growth[0]), float(growth[1])

    @cached_property
    def _corners(self) -> Array:
        """(mass, corner, column): templates that enclose the strip's, the lowest f_in first."""
        low, high = map(named, _limits(self.event.draws))
        ranges = self.eccentricity, (low.mass_ratio, 1), (low.spin, high.spin)
        masses = np.geomspace(*self.chirp_mass, MASSES)
        rows = [(m, 0, q, e, 0, 0, 0, 0, s) for m in masses for e, q, s in product(*ranges)]
        corners = self.event.on_time(np.array(rows)).reshape(MASSES, -1, 9)
        corners = corners[:, named(corners[0]).f_in.argsort()]
        f = named(corners).f_in
        return np.hstack([with_values(corners, f_in=f * (1 + side * ROOM)) for side in (-1, 1)])

    @property
    def footprint(self) -> Footprint:
        return Footprint(self._corners[:, [0, 7, 8, 15]])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest template."""
        corners = self._corners.reshape(-1, 9)
        angles = {"longitude": (0, 2 * np.pi), "latitude": (-np.pi / 2, np.pi / 2)}
        angles |= {"inclination": (0, np.pi), "polarisation": (0, np.pi)}
        low, high = with_values(np.array([corners.min(axis=0), corners.max(axis=0)]), **angles)
        return low, high

    @cached_property
    def tile(self) -> Tile:
        low, high = (Template(*bound.tolist()) for bound in self.bounds)
        return Tile(self.chirp_mass, (low.f_in, high.f_in), self.eccentricity[0] > 0)

    @cached_property
    def span(self) -> float:
        """The seconds of data that the lattice reads."""
        lasts = chirp_of(self._corners[-1, 0]).time_at(self.seen.f_max)
        return float(min(self.seen.duration, life_used(self.tile) * self.event.wait, lasts))

    def geometry(self, ladder: LadderSettings) -> "StripGeometry":
        """With the longest segments that can be afforded."""
        most = np.clip(self.span / self.seen.tranche / 4, FEWEST_SEGMENTS, MOST_SEGMENTS)
        count = np.clip(self.span / longest_segment(self.tile), FEWEST_SEGMENTS, most)
        while True:
            shape = self.tile, self.seen, int(np.ceil(count)), ladder.mismatch
            size = (geometry := StripGeometry(*shape, strip=self)).size
            excess = max(size.points / MOST_POINTS, (size.cells / MOST_CELLS) ** 2) / ladder.depth
            if excess <= 1 or count >= most:
                return geometry
            count = min(count * max(excess**0.25, 1.1), most)


@dataclass(frozen=True, kw_only=True)
class StripGeometry(Geometry):
    strip: Strip

    @property
    def span(self) -> float:
        return self.strip.span

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.strip.bounds

    @property
    def growth_range(self) -> tuple[float, float]:
        return self.strip.growth

    @lazy_property
    def _bend_ends(self) -> list[tuple[float, float, float]]:
        low, high = map(named, np.quantile(self.strip.event.draws, [0.03, 0.97], axis=0))
        e = self.strip.eccentricity
        return [(low.spin, high.mass_ratio, e[0] ** 2), (high.spin, low.mass_ratio, e[1] ** 2)]

    @lazy_property
    def sky(self) -> Array:
        """The points of the whole sky's grid that are nearest to the event's samples."""
        _, stiffness, directions = np.linalg.svd(self.root[2:, 3:])
        steps = np.minimum(self._step / stiffness, 0.3)
        places = points_of(self.strip.event.draws, self.seen.duration)[:, [X, Y]] @ directions.T
        middle = places.mean(axis=0)
        cells, counts = np.unique(np.rint((places - middle) / steps), axis=0, return_counts=True)
        order = counts.argsort(kind="stable")
        rare = counts[order].cumsum() <= 4 * LEFT_OUT * len(places)
        grid = middle + steps * cells[order][~rare]
        return (grid / np.maximum(np.hypot(*grid.T), 1)[:, None]) @ directions


def growth_width(strip: Strip) -> float:
    """Relative: that of the strip, and of a peak."""
    low, high = strip.growth
    return high / low - 1 + 3 / (low * strip.tile.f_in[0] * strip.span**2)


def strips_of(event: Event, seen: Observation, region: Region) -> list[Strip]:
    """Only the tracks that begin within the band."""
    draws = named(event.draws)
    low, high = _limits(draws.chirp_mass)
    low = max(low, np.median(draws.chirp_mass * (draws.f_in / (0.98 * seen.f_max)) ** 1.6))
    edges = np.geomspace(low, max(high, 1.001 * low), int(np.log(high / low) / WIDEST) + 2).tolist()
    kinds = (False, True)[: 1 + region.has_eccentric_tiles]
    return [
        Strip(event, seen, masses, region.eccentricities(eccentric))
        for masses in pairwise(edges)
        for eccentric in kinds
    ]
