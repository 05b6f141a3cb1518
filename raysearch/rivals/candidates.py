"""From the tiles' maxima to one candidate per source.

A loud source shows in every tile that its tracks cross, and hides what else is there. So the maxima
are taken best first, and one that vanishes when those before it are subtracted is their side lobe.
Each of the others is given to its rival explanations, and the winner is subtracted. A tile that may
hide more is then searched again without the known sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import chirp_of, is_free, signal_of
from raysearch.jobs.job import Record, RunJobs
from raysearch.rivals.candidate import Candidate, Selection, ranked_as
from raysearch.rivals.contest import ContestJob
from raysearch.rivals.crossings import around, meets
from raysearch.rivals.known import Known
from raysearch.rivals.lines import AS_GOOD, LineJob, line_advantage, needs_joint_fit
from raysearch.rivals.scan import may_have_loud_harmonics
from raysearch.rivals.verdict import Verdict
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.searcher import fit_of
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile

MOST_ROUNDS = 12  # and so the most sources that one tile can give

SearchJob = TileJob | FollowJob


@dataclass(frozen=True, eq=False)
class Findings:
    candidates: list[Candidate]  # the loudest first
    first: dict[str, Record]  # the result of each first job, by key
    quiet: dict[Tile, float]  # each tile's maximum once the candidates are subtracted
    crowded: list[Tile]  # tiles that may hide more after the last round


class Peak(NamedTuple):
    """A tile's maximum."""

    fit: Fit
    job: SearchJob
    rank: float

    @property
    def removed(self) -> tuple[Signal, ...]:
        return self.job.removed if isinstance(self.job, TileJob) else ()


class Finder:
    """`tiles` are those in which a peak that is no template can be ranked."""

    def __init__(
        self, tiles: Sequence[PlannedTile], dataset: Dataset, selection: Selection, run: RunJobs
    ) -> None:
        self.tiles, self.dataset, self.selection, self.run = tiles, dataset, selection, run
        self.known, self.latest = Known(dataset), dict[Tile, Peak]()

    def _ranked_as(self, fit: Fit, planned: PlannedTile) -> tuple[Fit, PlannedTile]:
        return ranked_as(fit, planned, self.tiles, self.dataset.duration)

    def _rank(self, candidate: Candidate) -> float:
        fit, planned = self._ranked_as(candidate.fit, candidate.planned)
        return float(self.selection.rank([fit], [planned.tile])[0])

    def _peaks(self, jobs: Sequence[SearchJob], records: dict[str, Record]) -> list[Peak]:
        """The likeliest first."""
        fits = [(fit_of(records[job.key]), job) for job in jobs if job.key in records]
        ranked = [self._ranked_as(fit, job.planned) for fit, job in fits]
        order, ranks = self.selection.order([f for f, _ in ranked], [p.tile for _, p in ranked])
        return [Peak(fits[i][0], fits[i][1], rank) for i, rank in zip(order, ranks, strict=True)]

    def _distinct(self, peak: Peak, least: float) -> Candidate | None:
        """The peak without the known sources, unless it needs them to reach this rank."""
        own = self.known.distinct(peak.fit, peak.job.planned, peak.removed)
        return own if own and (not own.louder or self._rank(own) >= least) else None

    def _contest(self, peak: Candidate) -> ContestJob | None:
        if not self.selection.has_rivals or (rank := self._rank(peak)) == -inf:
            return None
        plausible = self.selection.plausible(self._ranked_as(peak.fit, peak.planned)[0], rank)
        fit, removed = peak.fit, self.known.in_the_way_of(peak)
        if fit.upsilon < plausible and not may_have_loud_harmonics(fit, self.dataset.duration):
            return None
        return ContestJob(peak.planned, fit.upsilon, fit.template, removed, round(plausible))

    def _line(self, peak: Candidate) -> LineJob | None:
        template = peak.fit.template
        band = chirp_of(template).frequency(np.array([0, self.dataset.duration]))
        jointly = self.selection.has_rivals and needs_joint_fit(template, self.dataset)
        if self.dataset.foreground.is_clean(*band) and not jointly:
            return None
        return LineJob(peak.planned, template, peak.others, jointly)

    def _advantage(self, peak: Candidate) -> float:
        return line_advantage(peak.fit.parameters.f_in) if self.selection.has_rivals else AS_GOOD

    def _decide(self, verdicts: Sequence[Verdict], title: str) -> None:
        """Run their jobs at once, and admit the winners that rank high enough, the best first."""
        done = self.run([job for verdict in verdicts for job in verdict.jobs], title)
        outcomes = [(v.candidates(done, self.tiles, self.dataset), v) for v in verdicts]
        outcomes = [(own, verdict) for own, verdict in outcomes if own]
        for own, verdict in sorted(outcomes, key=lambda each: -each[0][0].found.score):
            if not self.selection.has_rivals:
                self.known.candidates += own
            elif self._rank(own[0]) >= self.selection.listed:
                self.known.admit(own, verdict.removed)

    def _must_wait(self, peak: Peak, undecided: Sequence[Signal]) -> bool:
        """For the verdict on a likelier peak whose track it meets. Without rivals, each waits its turn."""
        if not (undecided and self.selection.has_rivals):
            return bool(undecided)
        tranches = self.dataset.tranches(peak.fit.parameters.f_in)
        return meets(undecided, around(peak.fit.template, tranches), tranches)

    def _consider(self, peaks: Sequence[Peak]) -> None:
        while peaks:
            ready, waiting, undecided = [], [], list[Signal]()
            for peak in peaks:
                if self._must_wait(peak, undecided):
                    waiting.append(peak)
                elif own := self._distinct(peak, self.selection.listed):
                    ready.append(
                        Verdict(own, self._contest(own), self._line(own), self._advantage(own))
                    )
                else:
                    continue
                undecided.append(signal_of(peak.fit.template))
            self._decide(ready, "")
            peaks = waiting

    def without_known(self, planned: PlannedTile) -> TileJob:
        return TileJob(planned, self.known.in_tile(planned))

    def search(self, jobs: Sequence[SearchJob], records: dict[str, Record]) -> list[Tile]:
        """From these results, until their tiles are quiet. Gives those that never were."""
        for _ in range(MOST_ROUNDS):
            peaks = self._peaks(jobs, records)
            self.latest |= {peak.job.planned.tile: peak for peak in peaks}
            self._consider([peak for peak in peaks if peak.rank >= self.selection.listed])
            hiding = (peak.job for peak in peaks if peak.rank >= self.selection.hiding)
            again = (
                (job, self.without_known(job.planned)) for job in hiding if isinstance(job, TileJob)
            )
            jobs = [new for job, new in again if new.key != job.key]
            if not jobs:
                break
            records = self.run(jobs, "Searching under the sources")
        return [job.planned.tile for job in jobs]

    def follow_faint(self) -> None:
        """Try the peaks that are too faint to be listed with other harmonics, which may lift them."""
        verdicts, selection = [], self.selection
        for peak in self.latest.values():
            # Harmonics are all that a tile of free chirps is searched for, so its peak always counts.
            counts = peak.rank >= selection.followed or is_free(peak.fit.template)
            counts = counts and may_have_loud_harmonics(peak.fit, self.dataset.duration)
            if counts and peak.rank < selection.listed and (own := self._distinct(peak, -inf)):
                verdicts.append(Verdict(own, self._contest(own)))
        self._decide(verdicts, "Following faint peaks")


def find_candidates(
    jobs: Sequence[SearchJob],
    dataset: Dataset,
    selection: Selection,
    run: RunJobs,
    chirp_tiles: Sequence[PlannedTile] = (),
    ranked_in: Sequence[PlannedTile] = (),
) -> Findings:
    """What is no template is ranked in the nearest tile of `ranked_in`, by default of the jobs."""
    if not (first := run(jobs, "Searching tiles")):
        return Findings([], first, {}, [])
    tiles = ranked_in or [job.planned for job in jobs if job.key in first]
    finder = Finder(tiles, dataset, selection, run)
    crowded = finder.search(jobs, first)
    if selection.has_rivals:
        if chirps := [finder.without_known(planned) for planned in chirp_tiles]:
            crowded += finder.search(chirps, run(chirps, "Searching for eccentric harmonics"))
        finder.follow_faint()
    quiet = {tile: peak.fit.upsilon for tile, peak in finder.latest.items()}
    return Findings(finder.known.gathered(), first, quiet, crowded)
