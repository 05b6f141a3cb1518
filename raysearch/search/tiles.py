"""The region searched, and rectangles of it in (chirp mass, initial frequency)."""

import zlib
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product
from math import ceil, log, prod
from typing import Literal

import numpy as np

from raysearch.common import Array, require
from raysearch.families.chirp import Chirp
from raysearch.families.eccentric import MOST_ECCENTRICITY, MOST_SPIN
from raysearch.families.free_chirp import INDICES, FreeChirp
from raysearch.families.inspiral import Binary
from raysearch.families.source import ONE_HARMONIC
from raysearch.families.template import Template
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.physics.population import GWTC5_EUCLIDEAN, Population

MOST_TILES = 200_000
HEAVIEST = 1000.0  # solar masses: heavier binaries sweep much of the band within a tranche
PAPER_MASSES = 5.0, 100.0
# How far a fit may leave its tile: relatively in mass and frequency, and in the braking index.
PAD = 3e-3, 2e-4, 0.01
# Eccentricities above NEARLY_CIRCULAR get tiles of their own, if the region goes beyond ONE_TIER.
NEARLY_CIRCULAR, ONE_TIER = 0.01, 0.02


def _widened(
    own: tuple[float, float], pad: float, outer: tuple[float, float]
) -> tuple[float, float]:
    """By a relative `pad` at each end, but no further than the outer range."""
    return min(max(own[0] * (1 - pad), outer[0]), own[0]), max(
        min(own[1] * (1 + pad), outer[1]), own[1]
    )


def _time_in_band(chirp_mass: float, f_in: float, f_max: float) -> float:
    return max(newtonian_lifetime(chirp_mass, f_in) - newtonian_lifetime(chirp_mass, f_max), 0.0)


@lru_cache(maxsize=1 << 14)  # the plan and the ranking ask for each tile several times
def _sources_in(tile: "Tile", duration: float, population: Population) -> float:
    u, v = ((np.arange(n) + 0.5) / n for n in (ceil(width / 0.1) for width in tile.widths))
    density = population.expected(*tile.places(u, v[:, None]), duration)
    return float(density.sum() / density.size * prod(tile.widths))


@dataclass(frozen=True, order=True)
class Tile:
    chirp_mass: tuple[float, float]  # solar masses
    f_in: tuple[float, float]  # Hz
    eccentric: bool = False  # which of the region's two ranges of eccentricity it has

    @property
    def name(self) -> str:
        (m0, m1), (f0, f1) = self.chirp_mass, self.f_in
        name = f"Mc{m0:.7g}-{m1:.7g}_f{1e3 * f0:.9g}-{1e3 * f1:.9g}mHz"
        return f"{name}_eccentric" if self.eccentric else name

    @property
    def widths(self) -> tuple[float, float]:
        """In ln chirp_mass and ln f_in."""
        (m0, m1), (f0, f1) = self.chirp_mass, self.f_in
        return log(m1 / m0), log(f1 / f0)

    def places(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Chirp masses and frequencies. Even points of the unit square become even in their logarithms."""
        (m0, m1), (f0, f1) = self.chirp_mass, self.f_in
        return m0 * (m1 / m0) ** u, f0 * (f1 / f0) ** v

    def rng(self, *keys: int) -> np.random.Generator:
        """Random numbers that depend on the keys and the tile, never on who runs it or when."""
        return np.random.default_rng([*keys, zlib.crc32(self.name.encode())])

    def contains(self, chirp_mass: float, f_in: float) -> bool:
        (m0, m1), (f0, f1) = self.chirp_mass, self.f_in
        return m0 <= chirp_mass <= m1 and f0 <= f_in <= f1

    def sources(self, duration: float, population: Population = GWTC5_EUCLIDEAN) -> float:
        """How many lie here above SNR 8, in the model's noise. The default steers every plan."""
        return _sources_in(self, duration, population)

    def lifetimes(self) -> Array:
        """Newtonian seconds to merger at the corners: (mass, frequency), the longest first."""
        return np.array([[newtonian_lifetime(m, f) for f in self.f_in] for m in self.chirp_mass])

    def times_in_band(self, f_max: float) -> Array:
        """At the same corners."""
        return np.array([[_time_in_band(m, f, f_max) for f in self.f_in] for m in self.chirp_mass])

    @property
    def shortest_life(self) -> float:
        return newtonian_lifetime(self.chirp_mass[1], self.f_in[1])

    def longest_in_band(self, f_max: float) -> float:
        return _time_in_band(self.chirp_mass[0], self.f_in[0], f_max)

    def enclosing(self) -> tuple[Chirp, Chirp]:
        """Two tracks between which all of its own lie."""
        (m0, m1), (f0, f1), e = (
            self.chirp_mass,
            self.f_in,
            ONE_HARMONIC if self.eccentric else ONE_TIER,
        )
        return Binary(0.99 * m0, f0), Binary(1.01 * m1, f1, eccentricity=e)

    def halves(self, along_mass: bool | None = None) -> tuple["Tile", "Tile"]:
        """By default, across the side along which the time to merger changes more."""
        if along_mass is None:
            along_mass = 5 * self.widths[0] > 8 * self.widths[1]
        low, high = self.chirp_mass if along_mass else self.f_in
        middle = float(f"{np.sqrt(low * high):.7g}")
        if along_mass:
            return replace(self, chirp_mass=(low, middle)), replace(self, chirp_mass=(middle, high))
        return replace(self, f_in=(low, middle)), replace(self, f_in=(middle, high))


@dataclass(frozen=True, order=True)
class ChirpTile(Tile):
    """Of free chirps. Its chirp masses are the apparent ones."""

    eccentric: bool = True
    index: tuple[float, float] = INDICES  # the range of the braking index
    place: tuple[float, ...] = ()  # if the sky position is known: its projection on the ecliptic

    @property
    def name(self) -> str:
        return (
            f"{Tile(self.chirp_mass, self.f_in).name}_index{self.index[0]:.4g}-{self.index[1]:.4g}"
        )

    @property
    def shortest_life(self) -> float:
        return min(super().shortest_life, float(self.enclosing()[1].time_to_merger))

    def enclosing(self) -> tuple[Chirp, Chirp]:
        slow, fast = zip(self.chirp_mass, self.f_in, self.index, (1, -1), strict=True)
        return FreeChirp(*slow), FreeChirp(*fast)


@dataclass(frozen=True)
class Region:
    """The config group `tiles`."""

    chirp_mass: tuple[float, float] = (5.0, 300.0)
    f_in: tuple[float, float] = (0.001, 0.1)
    mass_ratio: tuple[float, float] = (0.1, 1.0)
    max_eccentricity: float = MOST_ECCENTRICITY
    grid: Literal["adaptive", "regular", "paper"] = "adaptive"
    chirp_mass_step: float = 5.0  # of the regular grid
    f_in_steps: tuple[float, float] = (1e-4, 1e-3)  # below and above `tranche.split`
    least_days_in_band: float = 4.0  # tiles that all leave the band sooner are left out

    def __post_init__(self) -> None:
        limits = {
            "chirp_mass": (1.0, HEAVIEST, " solar masses"),
            "f_in": (6e-4, 0.1, " Hz (not mHz)"),
            "mass_ratio": (0.02, 1.0, ""),
        }
        for key, (least, most, unit) in limits.items():
            low, high = getattr(self, key)
            shown = f"tiles.{key} = [{low:g}, {high:g}]"
            require(low < high, f"{shown} is reversed or empty: give [low, high]")
            require(least <= low and high <= most, f"{shown} must be {least:g} to {most:g}{unit}")
        require(
            0 <= self.max_eccentricity <= MOST_ECCENTRICITY,
            f"tiles.max_eccentricity must be 0 to {MOST_ECCENTRICITY}",
        )
        require(self.chirp_mass_step > 0, "tiles.chirp_mass_step must be positive")
        require(
            min(self.f_in_steps) > 0 and max(self.f_in_steps) < 0.1,
            "tiles.f_in_steps must be positive, and in Hz (not mHz)",
        )
        require(self.least_days_in_band >= 0.5, "tiles.least_days_in_band must be at least 0.5")

    @property
    def has_eccentric_tiles(self) -> bool:
        return self.max_eccentricity > ONE_TIER

    @property
    def most_in_templates(self) -> float:
        """The highest eccentricity of a template. Binaries beyond it are found by their harmonics."""
        return min(self.max_eccentricity, ONE_HARMONIC)

    def eccentricities(self, eccentric: bool) -> tuple[float, float]:
        """The range of either kind of tile."""
        middle = NEARLY_CIRCULAR if self.has_eccentric_tiles else self.max_eccentricity
        return (middle, self.most_in_templates) if eccentric else (0.0, middle)

    def is_eccentric(self, eccentricity: float) -> bool:
        """Whether it belongs to the eccentric tiles."""
        return self.has_eccentric_tiles and bool(eccentricity > NEARLY_CIRCULAR)

    def bounds(self, tile: Tile, padded: bool = True) -> tuple[Array, Array]:
        """The lowest and highest template that a search of the tile may return.

        They reach a little into the neighbours, so that a source on an edge is fitted whole.
        """
        masses = _widened(tile.chirp_mass, PAD[0] if padded else 0, self.chirp_mass)
        band = _widened(tile.f_in, PAD[1] if padded else 0, self.f_in)
        e = self.eccentricities(tile.eccentric)
        if isinstance(tile, ChirpTile):  # see families/template.py
            e = (
                max(tile.index[0] - PAD[2], INDICES[0]) ** 0.5,
                min(tile.index[1] + PAD[2], INDICES[1]) ** 0.5,
            )
        ranges = Template(
            chirp_mass=masses,
            f_in=band,
            mass_ratio=self.mass_ratio,
            eccentricity=e,
            longitude=(0, 2 * np.pi),
            latitude=(-np.pi / 2, np.pi / 2),
            inclination=(0, np.pi),
            polarisation=(0, np.pi),
            spin=(-MOST_SPIN, MOST_SPIN),
        )
        lowest, highest = zip(*ranges, strict=True)
        return np.array(lowest, float), np.array(highest, float)


WHOLE = Region()
WIDEST_REGION = Region((1.0, HEAVIEST), (6e-4, 0.1), (0.02, 1.0))


def cut(band: tuple[float, float], at: float) -> list[tuple[float, float]]:
    return [(band[0], at), (at, band[1])] if band[0] < at < band[1] else [band]


def _edges(low: float, high: float, step: float) -> list[float]:
    require(
        (high - low) / step <= MOST_TILES,
        f"tiles: a step of {step:g} gives more than {MOST_TILES} tiles",
    )
    inner = step * np.arange(np.floor(low / step + 1e-6) + 1, np.ceil(high / step - 1e-6))
    return [low, *(float(f"{edge:.12g}") for edge in inner), high]


def regular_grid(region: Region, split: float) -> list[Tile]:
    """Tiles of the paper's size, without its holes."""
    masses = list(pairwise(_edges(*region.chirp_mass, region.chirp_mass_step)))
    edges = [_edges(*band, region.f_in_steps[band[0] >= split]) for band in cut(region.f_in, split)]
    bands = [pair for each in edges for pair in pairwise(each)]
    count = len(masses) * len(bands)
    require(count <= MOST_TILES, f"tiles: {count} tiles are over the limit of {MOST_TILES}")
    return [Tile(mass, band) for band, mass in product(bands, masses)]


def paper_grid(region: Region) -> list[Tile]:
    """Those of the paper's 2680 tiles that overlap the region."""
    low = regular_grid(Region((5.0, 95.0), (0.001, 0.0099)), 0.01)
    high = regular_grid(Region((5.0, 95.0), (0.01, 0.077)), 0.01)
    lasting = [t for t in high if Binary(t.chirp_mass[1], t.f_in[1]).time_at(0.1) > 50 * 10_800]
    (m0, m1), (f0, f1) = region.chirp_mass, region.f_in
    tiles = [t for t in low + lasting[:1078] if t.chirp_mass[0] < m1 and t.chirp_mass[1] > m0]
    return [t for t in tiles if t.f_in[0] < f1 and t.f_in[1] > f0]
