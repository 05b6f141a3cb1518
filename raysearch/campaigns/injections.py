"""Random sources, and the job that searches blind for one in fresh noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysearch.common import Array, ConfigError, require
from raysearch.families.source import Source
from raysearch.inference.census import Census
from raysearch.inference.tracks import Tracks
from raysearch.jobs.job import Record, digest
from raysearch.physics.population import SPIN, SPIN_WIDTH, draw_mass_ratio
from raysearch.search.bands import band_of
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import InTile
from raysearch.search.observation import Observation
from raysearch.search.plan import plan_swarms
from raysearch.search.searcher import Searcher
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

MOST_DRAWS = 10_000  # for one source within the band
SWARM_ITERATIONS = 10  # few, so that even a cheap tile's time buys a whole ladder
PROPOSALS = 96  # in a tile, of which one is taken by its weight


@dataclass(frozen=True, eq=False)
class InjectionJob(InTile):
    """The source goes into the data alone: the search is given only the tile."""

    source: Source
    snr: float
    index: int
    method: str  # "lattice" or "swarm"
    is_old: bool  # the first release told a source by its index alone

    @property
    def key(self) -> str:
        name = f"injection {self.index} at SNR {self.snr:g} ({self.method})"
        return name if self.is_old else f"{name} of {digest(self.source.template.round(9))}"

    def run(self, searcher: Searcher) -> Record:
        tile, ladder = (
            self.planned.tile,
            replace(searcher.ladder, seeding="lattice", kernel="fast", budget_minutes=None),
        )
        keys = 6, self.index, round(1000 * self.snr)
        data = band_of(searcher.dataset.tranches(tile.f_in[0]), tile)
        data = data.redrawn(tile.rng(searcher.seed, *keys))
        inject(data, self.source, self.snr)
        if self.method == "swarm":
            ladder = replace(ladder, seeding="random", iterations=SWARM_ITERATIONS)
            share = self.cost / plan_swarms(tile, Observation.of(data), ladder).seconds
            ladder = replace(ladder, particles=max(int(share * ladder.particles), 64))
        resident = Resident.of(searcher.device, data)
        return searcher.search(resident, self.planned, 7, *keys, ladder=ladder)


@dataclass(frozen=True, eq=False)
class Injections:
    """Random sources in the region of a census. Each comes with the tile that holds it."""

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

    def draw(self, rng: np.random.Generator, *, uniform: bool) -> tuple[Source, PlannedTile]:
        for _ in range(MOST_DRAWS):
            source, planned = self._uniform(rng) if uniform else self._detectable(rng)
            place, tiles = (source.chirp_mass, source.f_in), [planned]
            if self.census.region.is_eccentric(source.eccentricity) and not source.has_harmonics:
                tiles = [
                    p for p in self.census.tiles if p.tile.eccentric and p.tile.contains(*place)
                ]
            if tiles and self.f_in[0] <= source.f_in <= self.f_in[1]:
                return source, tiles[0]
        raise ConfigError(
            "sensitivity.f_in is too narrow to draw sources in; narrow tiles.f_in too"
        )

    def _tile(self, weights: Array, rng: np.random.Generator) -> PlannedTile:
        weights = weights * self.in_band
        return self.census.tiles[rng.choice(len(weights), p=weights / weights.sum())]

    def _uniform(self, rng: np.random.Generator) -> tuple[Source, PlannedTile]:
        """In ln chirp mass and ln f_in."""
        planned = self._tile(np.array([np.prod(p.tile.widths) for p in self.census.tiles]), rng)
        mass, f = np.exp(rng.uniform(*np.log([planned.tile.chirp_mass, planned.tile.f_in]).T))
        ratio, e = rng.uniform(*self.census.region.mass_ratio), rng.uniform(*self.eccentricity)
        spin1, spin2 = rng.uniform(-self.most_spin, self.most_spin, 2)
        angles = random_orientation(rng)
        return Source("injection", mass, f, ratio, e, spin1=spin1, spin2=spin2, **angles), planned

    def _detectable(self, rng: np.random.Generator) -> tuple[Source, PlannedTile]:
        """One of the population's sources of a given SNR. Those seen furthest are commonest."""
        census, planned = self.census, self._tile(self.census.sources, rng)
        low, high = np.log([planned.tile.chirp_mass, planned.tile.f_in]).T
        places = np.exp(rng.uniform(low, high, (PROPOSALS, 2)))
        sources = [Source("injection", *at, **random_orientation(rng)) for at in places.tolist()]
        templates = np.array([source.template for source in sources])
        tracks = Tracks(templates, census.dataset.tranches(planned.tile.f_in[0]))
        volumes = np.linalg.norm(tracks.own_amplitudes, axis=1) ** 3 / tracks.reach_cubed
        counts = census.prior.sources(places[:, 0], places[:, 1], tracks.reach_cubed)
        weights = volumes * (counts + 1e-99)
        source = sources[rng.choice(PROPOSALS, p=weights / weights.sum())]
        ratio = draw_mass_ratio(source.chirp_mass, census.region.mass_ratio, rng)
        e = rng.uniform(*self.eccentricity)
        spin1, spin2 = np.clip(rng.normal(SPIN, SPIN_WIDTH, 2), -self.most_spin, self.most_spin)
        return replace(source, mass_ratio=ratio, eccentricity=e, spin1=spin1, spin2=spin2), planned
