"""Random sources, and the job that searches blind for one in fresh noise."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.inference.ranking import Ranking
from raysearch.inference.tracks import Tracks
from raysearch.physics.population import SPIN, SPIN_WIDTH, draw_mass_ratio
from raysearch.physics.source import Source
from raysearch.search.bands import band_of
from raysearch.search.geometry import Observation
from raysearch.search.jobs import InTile, Record, Searcher, digest
from raysearch.search.plan import Plan, PlannedTile, plan_swarms
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

MOST_SPIN = 0.8
SWARM_ITERATIONS = 10  # few, so that even a cheap tile's time buys a whole ladder
PROPOSALS = 96  # in a tile, of which one is taken by its weight


@dataclass(frozen=True, eq=False)
class InjectionJob(InTile):
    """The source goes into the data alone: the search is given only the tile."""

    source: Source
    snr: float
    index: int
    method: str  # "lattice" or "swarm"
    uniform: bool  # if so, the index alone tells the source

    @property
    def key(self) -> str:
        name = f"injection {self.index} at SNR {self.snr:g} ({self.method})"
        return name if self.uniform else f"{name} of {digest(self.source.template.round(9))}"

    def run(self, searcher: Searcher) -> Record:
        tile, ladder = self.planned.tile, replace(searcher.ladder, seeding="lattice", kernel="fast")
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


def draw_uniform(
    region: Region, plan: Plan, rng: np.random.Generator
) -> tuple[Source, PlannedTile]:
    """Uniform in ln chirp mass and ln f_in over the plan's tiles."""
    areas = np.array([np.prod(planned.tile.widths) for planned in plan.tiles])
    planned = plan.tiles[rng.choice(len(areas), p=areas / areas.sum())]
    mass, f = np.exp(rng.uniform(*np.log([planned.tile.chirp_mass, planned.tile.f_in]).T))
    ratio, e = rng.uniform(*region.mass_ratio), rng.uniform(0, region.max_eccentricity)
    spins = dict(zip(("spin1", "spin2"), rng.uniform(-MOST_SPIN, MOST_SPIN, 2), strict=True))
    return Source("injection", mass, f, ratio, e, **spins, **random_orientation(rng)), planned


def draw_detectable(
    plan: Plan, ranking: Ranking, rng: np.random.Generator
) -> tuple[Source, PlannedTile]:
    """One of the population's sources of a given SNR. Those that are seen furthest are commonest."""
    weights = ranking.sources
    planned = plan.tiles[rng.choice(len(weights), p=weights / weights.sum())]
    low, high = np.log([planned.tile.chirp_mass, planned.tile.f_in]).T
    places = np.exp(rng.uniform(low, high, (PROPOSALS, 2)))
    sources = [Source("injection", *place, **random_orientation(rng)) for place in places.tolist()]
    templates = np.array([source.template for source in sources])
    tracks = Tracks(templates, ranking.dataset.tranches(planned.tile.f_in[0]))
    volumes = np.linalg.norm(tracks.own_amplitudes, axis=1) ** 3 / tracks.reach_cubed
    weights = volumes * (
        ranking.prior.sources(places[:, 0], places[:, 1], tracks.reach_cubed) + 1e-99
    )
    source = sources[rng.choice(PROPOSALS, p=weights / weights.sum())]
    ratio = draw_mass_ratio(source.chirp_mass, ranking.region.mass_ratio, rng)
    e = rng.uniform(0, ranking.region.max_eccentricity)
    spin1, spin2 = np.clip(rng.normal(SPIN, SPIN_WIDTH, 2), -MOST_SPIN, MOST_SPIN)
    return replace(source, mass_ratio=ratio, eccentricity=e, spin1=spin1, spin2=spin2), planned
