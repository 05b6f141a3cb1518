"""Random sources to inject, each with what it takes to reweight it to another population."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, ConfigError, require
from raysearch.families.source import Source
from raysearch.inference.census import Census
from raysearch.inference.tracks import Tracks
from raysearch.physics.mass_models import RATIOS
from raysearch.physics.population import SPIN, SPIN_WIDTH
from raysearch.search.effort import PlannedTile
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.signals import distance_for

MOST_DRAWS = 10_000  # for one source within the band
PROPOSALS = 96  # in a tile, of which one is taken by its weight


class Draw(NamedTuple):
    source: Source
    planned: PlannedTile  # the tile that holds it
    # One over the density that it was drawn from: per unit of ln chirp_mass and ln f_in, and
    # relative to isotropic angles.
    area: float
    mass_ratio_density: float


@dataclass(frozen=True, eq=False)
class Injection:
    """Its source lies at the distance that gives it the optimal SNR `snr`."""

    source: Source
    planned: PlannedTile
    area: float  # as in `Draw`
    mass_ratio_density: float
    draws: int  # that it took to get one in the band
    snr: float
    index: int  # among those of its SNR


@dataclass(frozen=True, eq=False)
class Injections:
    """Random sources in the region of a census."""

    census: Census
    eccentricity: tuple[float, float]
    f_in: tuple[float, float]
    most_spin: float

    @cached_property
    def in_band(self) -> Array:
        """For each tile: whether it is circular, and has some of the band."""
        tiles = [planned.tile for planned in self.census.tiles]
        low, high = np.transpose([tile.f_in for tile in tiles])
        own = (low < self.f_in[1]) & (high > self.f_in[0]) & [not t.eccentric for t in tiles]
        require(own.any(), f"sensitivity.f_in = {list(self.f_in)} has nothing of tiles.f_in")
        return own

    def draw(self, seed: int, snr: float, index: int, *, uniform: bool) -> Injection:
        rng = np.random.default_rng([seed, 6, index, round(1000 * snr)])
        for draws in range(1, MOST_DRAWS):
            drawn = self._uniform(rng) if uniform else self._detectable(snr, rng)
            source, planned, area, density = drawn
            place, tiles = (source.chirp_mass, source.f_in), [planned]
            if source.has_harmonics:
                source = replace(source, anomaly=rng.uniform(0, 2 * np.pi))
            elif self.census.region.is_eccentric(source.eccentricity):
                tiles = [
                    p for p in self.census.tiles if p.tile.eccentric and p.tile.contains(*place)
                ]
            if tiles and self.f_in[0] <= source.f_in <= self.f_in[1]:
                tranches = self.census.dataset.tranches(planned.tile.f_in[0])
                source = replace(source, distance=distance_for(tranches, source, snr))
                return Injection(source, tiles[0], area, density, draws, snr, index)
        raise ConfigError(
            "sensitivity.f_in is too narrow to draw sources in; narrow tiles.f_in too"
        )

    def _tile(self, weights: Array, rng: np.random.Generator) -> tuple[PlannedTile, float]:
        """With its area over its chance."""
        chances = weights * self.in_band / (weights @ self.in_band)
        index = rng.choice(len(chances), p=chances)
        planned = self.census.tiles[index]
        return planned, float(np.prod(planned.tile.widths) / chances[index])

    def _uniform(self, rng: np.random.Generator) -> Draw:
        """In ln chirp mass and ln f_in."""
        areas = np.array([np.prod(p.tile.widths) for p in self.census.tiles])
        (planned, area), (low, high) = self._tile(areas, rng), self.census.region.mass_ratio
        mass, f = map(float, planned.tile.places(*rng.random(2)))
        ratio, e = rng.uniform(low, high), rng.uniform(*self.eccentricity)
        spin1, spin2 = rng.uniform(-self.most_spin, self.most_spin, 2)
        angles = random_orientation(rng)
        source = Source("injection", mass, f, ratio, e, spin1=spin1, spin2=spin2, **angles)
        return Draw(source, planned, area, 1 / (high - low) if high > low else np.inf)

    def _detectable(self, snr: float, rng: np.random.Generator) -> Draw:
        """One of the population's sources of this SNR. Those seen furthest are commonest."""
        census, (planned, area) = self.census, self._tile(self.census.sources, rng)
        places = np.column_stack(planned.tile.places(*rng.random((PROPOSALS, 2)).T))
        sources = [Source("injection", *at, **random_orientation(rng)) for at in places.tolist()]
        templates = np.array([source.template for source in sources])
        tracks = Tracks(templates, census.dataset.tranches(planned.tile.f_in[0]))
        reaches = np.linalg.norm(tracks.own_amplitudes, axis=1)  # the SNR at 1 Mpc
        counts = census.prior.sources(places[:, 0], places[:, 1], tracks.reach_cubed)
        weights = reaches**3 / tracks.reach_cubed * (counts + 1e-99)
        chosen = rng.choice(PROPOSALS, p=weights / weights.sum())
        chances = census.prior.population.mass_ratios(places[chosen, 0], reaches[chosen] / snr)
        step = rng.choice(len(RATIOS), p=chances)
        ratio = float(np.clip(RATIOS[step], *census.region.mass_ratio))
        e = rng.uniform(*self.eccentricity)
        spin1, spin2 = np.clip(rng.normal(SPIN, SPIN_WIDTH, 2), -self.most_spin, self.most_spin)
        source = replace(
            sources[chosen], mass_ratio=ratio, eccentricity=e, spin1=spin1, spin2=spin2
        )
        area *= weights.mean() / weights[chosen]
        return Draw(source, planned, area, float(chances[step] * len(RATIOS)))
