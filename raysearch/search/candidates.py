"""From the tiles' maxima to one candidate per source.

A loud source shows in every tile that its track crosses, and hides what else is there. So the
maxima are taken best first, and one that vanishes when those before it are subtracted is
their side lobe. A tile that may hide more is then searched again without the known sources.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import compress

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.families.inspiral import Binary
from raysearch.families.template import chirp_of
from raysearch.jobs.job import Record, RunJobs
from raysearch.search.bands import fastest_in
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import ECCENTRIC_PRICE, FollowJob, TileJob
from raysearch.search.lines import LineJob
from raysearch.search.searcher import fit_of
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import ONE_TIER, Tile
from raysearch.statistic.track import TemplateInData, subtract

MOST_ROUNDS = 12  # and so the most sources that one tile can give
SURVIVES = 0.6  # share of its Υ that a distinct source keeps when others are subtracted
AS_GOOD = 4.0  # a line within this of the candidate's Υ fits as well
NEAR = 4  # bins: tracks that come this close can leak into each other


def _by_upsilon(fits: Sequence[Fit], _: Sequence[Tile]) -> Array:
    return np.array([fit.upsilon for fit in fits])


@dataclass(frozen=True)
class Selection:
    listed: float  # the rank from which a fit is a candidate
    hiding: float  # the rank from which its tile is searched again
    rank: Callable[[Sequence[Fit], Sequence[Tile]], Array] = _by_upsilon

    def order(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> tuple[Array, Array]:
        """The indices of the fits, the likeliest first, and their ranks in that order.

        Of a source's fits in a circular and an eccentric tile, the first is the one that is listed.
        Odds hold the price of eccentricity already, and Υ₁ does not.
        """
        ranks, eccentric = self.rank(fits, tiles), np.array([tile.eccentric for tile in tiles])
        price = ECCENTRIC_PRICE if self.rank is _by_upsilon else 0
        order = np.argsort(price * eccentric - ranks, kind="stable")
        return order, ranks[order]


@dataclass(frozen=True, eq=False)
class Candidate:
    fit: Fit
    planned: PlannedTile
    louder: tuple["Candidate", ...]  # those whose tracks it meets
    line: Fit | None  # a Galactic binary that explains it at least as well

    @property
    def best_template(self) -> Array:
        return (self.line or self.fit).template

    def own_data(self, dataset: Dataset) -> Tranches:
        """The band of its track, without the louder sources."""
        return _without(dataset, self.fit, [other.best_template for other in self.louder])


@dataclass(frozen=True, eq=False)
class Findings:
    candidates: list[Candidate]  # the loudest first
    first: dict[str, Record]  # the result of each first job, by key
    quiet: dict[Tile, float]  # each tile's maximum once the candidates are subtracted
    crowded: list[Tile]  # tiles that may hide more after the last round


@lru_cache(1024)
def _track(binary: Binary, duration: float) -> Array:
    return binary.frequency(np.linspace(0, duration, 300))


def _tracks_meet(template: Array, box: Tile, tranches: Tranches) -> bool:
    """Whether the template's track comes near any track of the box."""
    binaries = chirp_of(template), Binary(0.99 * box.chirp_mass[0], box.f_in[0]), fastest_in(box)
    own, low, high = (_track(binary, tranches.duration) for binary in binaries)
    low, high = low - NEAR / tranches.length, high + NEAR / tranches.length
    live = np.maximum(own, low)[:-1] < tranches.f_max
    under, over = own < low, own > high
    apart = (under[:-1] & under[1:]) | (over[:-1] & over[1:])
    return bool((live & ~apart).any())


def _without(dataset: Dataset, fit: Fit, templates: Sequence[Array]) -> Tranches:
    tranches = dataset.tranches(fit.parameters.f_in)
    top = chirp_of(fit.template).frequency(tranches.duration)
    tranches = tranches.band(fit.parameters.f_in, top)
    for template in templates:
        subtract(tranches, template)
    return tranches


def _upsilon_without(dataset: Dataset, fit: Fit, templates: Sequence[Array]) -> float:
    return TemplateInData(_without(dataset, fit, templates), fit.template).upsilon()


def _own_upsilon(
    dataset: Dataset, fit: Fit, job: TileJob | FollowJob, louder: Sequence[Array]
) -> float:
    """The fit's Υ without the louder sources that were still in the job's data."""
    gone = [t for t in louder if isinstance(job, TileJob) and any(t is r for r in job.removed)]
    if len(gone) == len(louder):
        return fit.upsilon
    without = partial(_upsilon_without, dataset, fit)
    return fit.upsilon * without(louder) / without(gone)


def _as_candidate(
    fit: Fit,
    found_by: TileJob | FollowJob,
    known: list[Candidate],
    dataset: Dataset,
    selection: Selection,
    run: RunJobs,
) -> Candidate | None:
    """The fit as a new candidate, or None if it needs the known ones to be listed."""
    mass, f = fit.parameters.chirp_mass, fit.parameters.f_in
    tranches, planned = dataset.tranches(f), found_by.planned
    point = Tile((mass, mass), (f, f), fit.parameters.eccentricity > ONE_TIER)
    louder = [c for c in known if _tracks_meet(c.best_template, point, tranches)]
    removed = tuple(other.best_template for other in louder)
    own = _own_upsilon(dataset, fit, found_by, removed)
    if own < SURVIVES * fit.upsilon or (
        louder and selection.rank([Fit(own, fit.template)], [planned.tile])[0] < selection.listed
    ):
        return None
    fit = Fit(own, fit.template)
    job = LineJob(planned, fit.template, removed)
    is_clean = dataset.foreground.is_clean(f, chirp_of(fit.template).frequency(dataset.duration))
    record = None if is_clean else run([job], "").get(job.key)
    line = fit_of(record) if record else None
    if line and (
        line.upsilon < fit.upsilon - AS_GOOD
        or _upsilon_without(dataset, fit, [*removed, line.template]) > SURVIVES * fit.upsilon
    ):
        line = None
    return Candidate(fit, planned, tuple(louder), line)


def find_candidates(
    jobs: Sequence[TileJob | FollowJob], dataset: Dataset, selection: Selection, run: RunJobs
) -> Findings:
    first = records = run(jobs, "Searching tiles")
    known: list[Candidate] = []
    quiet: dict[Tile, float] = {}
    for _ in range(MOST_ROUNDS):
        fits = [(fit_of(records[job.key]), job) for job in jobs if job.key in records]
        quiet |= {job.planned.tile: fit.upsilon for fit, job in fits}
        order, ranks = selection.order([f for f, _ in fits], [job.planned.tile for _, job in fits])
        fits = [fits[index] for index in order]
        for fit, job in compress(fits, ranks >= selection.listed):
            if candidate := _as_candidate(fit, job, known, dataset, selection, run):
                known.append(candidate)
        jobs = [
            again
            for _, job in compress(fits, ranks >= selection.hiding)
            if isinstance(job, TileJob) and (again := _cleaned(job, known, dataset)).key != job.key
        ]
        if not jobs:
            break
        records = run(jobs, "Searching under the sources")
    known.sort(key=lambda candidate: -candidate.fit.upsilon)
    return Findings(known, first, quiet, [job.planned.tile for job in jobs])


def _cleaned(job: TileJob, known: list[Candidate], dataset: Dataset) -> TileJob:
    tile = job.planned.tile
    tranches = dataset.tranches(tile.f_in[0])
    templates = (candidate.best_template for candidate in known)
    return TileJob(job.planned, tuple(t for t in templates if _tracks_meet(t, tile, tranches)))
