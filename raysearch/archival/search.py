"""The search for one event at one merger time, as a job."""

import time
from dataclasses import dataclass, replace

import numpy as np

from raysearch.archival.event import Event
from raysearch.archival.region import Strip, growth_width, strips_of
from raysearch.archival.tie import Round, Tie, Tied
from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import named
from raysearch.jobs.job import Record, digest
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.search.chart import Chart, points_of
from raysearch.search.effort import FEWEST_SEGMENTS
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher, record_of
from raysearch.search.stages.ladder import LadderSettings, climb_ladder, escape, side_lobe_rungs
from raysearch.search.stages.polish import LOUD, final_fit
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import WHOLE, Tile
from raysearch.statistic.compiled import Table
from raysearch.statistic.resident import Resident

SEEDS = 10_000, 6000  # for a circular and an eccentric strip, at depth 1
PEAKS = 40  # of a strip. The ladder knows nothing of the event, so most lie beside it
LOBES = 4  # of the best peak
MOST_SHIFTS = 100
NEAREST, FURTHEST = 0.1, 0.3  # the largest shift, over the time in band
FIRST_ROUNDS = [Round(PEAKS + LOBES, 12, 0.05), Round(6, 48, 0.08)]
LAST_ROUNDS = [Round(2, 64, 0.08), Round(1, 128, 0.08), Round(1, 96, 0.04)]


def tile_of(event: Event) -> Tile:
    """It holds the event's tracks at all shifted times."""
    p, stretch = named(event.draws), (1 + FURTHEST * np.array([1, -1])) ** (-3 / 8)
    masses, f = (np.array([own.min(), own.max()]) for own in (p.chirp_mass, p.f_in))
    f = np.minimum(f * stretch * [0.97, 1], [0.09, 0.1])
    return Tile(tuple(masses.tolist()), tuple(f.tolist()), eccentric=True)


def shifts_of(event: Event, tranches: Tranches, numbers: range) -> tuple[float, ...]:
    """In seconds. The first are far apart, and later ones fall between them.

    Circular strips do not overlap if the data resolve them, and the shifted source stays in band.
    """
    strip = strips_of(event, Observation.of(tranches), WHOLE)[0]
    passes = newtonian_lifetime(np.median(event.ground.chirp_mass), tranches.f_max)
    reach = np.clip(MOST_SHIFTS * growth_width(strip), NEAREST, FURTHEST) * (event.wait - passes)
    places = sorted(range(1, MOST_SHIFTS // 2 + 1), key=lambda k: (k % 5, k))
    shifts = np.outer(places, [1, -1]).ravel() * 2 * reach / MOST_SHIFTS
    return tuple(shifts[numbers].round().tolist())


@dataclass(frozen=True, eq=False)
class EventJob:
    event: Event
    shifts: tuple[float, ...] = (0.0,)
    removed: tuple[Signal, ...] = ()

    @property
    def key(self) -> str:
        name = f"event {self.event.name} ({self.event.digest})"
        return (
            f"{name} at shifts {digest(np.array(self.shifts), *digits_of(self.removed))}"
            if self.removed
            else name
        )

    @property
    def cost(self) -> float:
        return len(self.shifts)

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.cleaned(tile_of(self.event), self.removed)
        events = (replace(self.event, shift=shift) for shift in self.shifts)
        return {"searches": [search_event(searcher, resident, event) for event in events]}


def _peaks(search: TileSearch, strip: Strip, ladder: LadderSettings) -> tuple[Table, Array]:
    """The table of blocks, and the best coherent points in and around the strip."""
    optimiser, seeds = search.optimiser, int(SEEDS[strip.tile.eccentric] * ladder.depth) + PEAKS
    with search.stage("tables"):
        geometry = strip.geometry(ladder)
    blocks, points = search.seeded(geometry, strip.footprint, seeds)
    with search.stage("ladder"):
        segments = len(geometry.times)
        fits = climb_ladder(optimiser, blocks, points, segments, seeds, ladder.segments, PEAKS)
        lobes = escape(optimiser, blocks, fits, side_lobe_rungs(FEWEST_SEGMENTS))
        best, others = (blocks.device.download(own.points) for own in (lobes, fits))
        return blocks, np.vstack([best[:LOBES], others])


def _polished(search: TileSearch, tie: Tie, tied: Tied, covered: float) -> Tied:
    """On the whole track, from a fit to its first `covered` seconds."""
    table, points = search.optimiser.table_near(tied.templates[0]), tied.points[:1]
    if table.duration > covered or tied.ranks[0] > LOUD:
        loose = search.follow(tied.templates[0], covered, price=0)
        points = np.vstack([points, points_of(loose.template[None], tie.chart.duration)])
    with search.stage("polish"):
        return tie(table, points, LAST_ROUNDS)


def search_event(searcher: Searcher, resident: Resident, event: Event) -> Record:
    began, region, rng = time.perf_counter(), searcher.region, event.rng(searcher.seed)
    strips, found = strips_of(event, Observation.of(resident.tranches), region), []
    for strip in strips:
        search = TileSearch(resident, region, strip.tile, rng, strip.bounds)
        blocks, points = _peaks(search, strip, searcher.ladder)
        with search.stage("tie"):
            free = replace(strip, eccentricity=(0, region.most_in_templates))
            tie = Tie(event, Chart(resident, *free.bounds), growth_width(strips[0]), rng)
            found.append((search, tie, tie(blocks, points, FIRST_ROUNDS), blocks.duration))
    found.sort(key=lambda each: -each[2].ranks[0])
    tied = _polished(*found[0])
    record = record_of(final_fit(resident, tied.templates[0]), [each[0] for each in found], began)
    if not np.isfinite(tied.ranks[0]):
        raise FloatingPointError("the search returned a rank that is not finite")
    return record | {"rank": float(tied.ranks[0])}
