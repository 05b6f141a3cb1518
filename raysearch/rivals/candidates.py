"""From the tiles' maxima to one candidate per source.

A loud source shows in every tile that its tracks cross, and hides what else is there. So the maxima
are taken best first, and one that vanishes when those before it are subtracted is their side lobe.
Each of the others is given to its rival explanations, and the winner is subtracted. A tile that may
hide more is then searched again without the known sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import chirp_of, is_free, signal_of
from raysearch.jobs.job import Job, Record, RunJobs
from raysearch.rivals import other_chirps
from raysearch.rivals.candidate import Candidate, Selection, signals_of, stand_in
from raysearch.rivals.contest import ContestJob
from raysearch.rivals.crossings import around, in_tile, meets, signals_meet
from raysearch.rivals.explanation import GALACTIC_BINARY, OTHER_CHIRP, Explanation
from raysearch.rivals.lines import AS_GOOD, LineJob, line_advantage
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.searcher import fit_of
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile
from raysearch.statistic.track import Remainder

MOST_ROUNDS = 12  # and so the most sources that one tile can give
SURVIVES = 0.6  # share of its Υ that a distinct source keeps when others are subtracted
LEAKS = 100.0  # the score from which a source can disturb harmonics that cross it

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
    def __init__(
        self, tiles: Sequence[PlannedTile], dataset: Dataset, selection: Selection, run: RunJobs
    ) -> None:
        self.tiles, self.dataset, self.selection, self.run = tiles, dataset, selection, run
        self.known: list[Candidate] = []
        self.latest: dict[Tile, Peak] = {}

    def _rank(self, fit: Fit, planned: PlannedTile) -> float:
        return float(self.selection.rank([fit], [planned.tile])[0])

    def _ranked_as(self, fit: Fit, planned: PlannedTile) -> tuple[Fit, PlannedTile]:
        """A free chirp is ranked as the harmonic of an eccentric binary that it may be."""
        if not is_free(fit.template):
            return fit, planned
        price = other_chirps.harmonic_price(fit, self.dataset.duration)
        return stand_in(Explanation((signal_of(fit.template),), (fit.upsilon,), price), self.tiles)

    def _peaks(self, jobs: Sequence[SearchJob], records: dict[str, Record]) -> list[Peak]:
        """The likeliest first."""
        fits = [(fit_of(records[job.key]), job) for job in jobs if job.key in records]
        ranked = [self._ranked_as(fit, job.planned) for fit, job in fits]
        order, ranks = self.selection.order([f for f, _ in ranked], [p.tile for _, p in ranked])
        return [Peak(fits[i][0], fits[i][1], rank) for i, rank in zip(order, ranks, strict=True)]

    def _share_left(
        self, signal: Signal, f: float, before: Sequence[Signal], now: Sequence[Signal]
    ) -> float:
        """Of its Υ₁, if `now` are subtracted in place of `before`. `f` chooses the tranches."""
        if set(before) == set(now):
            return 1.0
        had, has = (Remainder(self.dataset.tranches(f), s).upsilon(signal) for s in (before, now))
        return has / had if had > 0 else 0.0

    def _distinct(self, peak: Peak, least: float) -> Candidate | None:
        """The peak as it stands without the known sources, or None if it needs them for this rank."""
        fit, planned, f = peak.fit, peak.job.planned, peak.fit.parameters.f_in
        tranches, signal = self.dataset.tranches(f), signal_of(fit.template)
        tracks = around(fit.template, tranches)
        louder = tuple(c for c in self.known if meets(c.subtracted, tracks, tranches))
        removed = signals_of(louder)
        share = self._share_left(signal, f, [s for s in removed if s in peak.removed], removed)
        own = Fit(share * fit.upsilon, fit.template)
        if share < SURVIVES or (louder and self._rank(*self._ranked_as(own, planned)) < least):
            return None
        return Candidate(Explanation((signal,), (own.upsilon,)), own, planned, louder)

    def _plausible(self, candidate: Candidate) -> float:
        fit, planned = self._ranked_as(candidate.fit, candidate.planned)
        return self.selection.plausible(fit, self._rank(fit, planned))

    def _contest(self, peak: Candidate) -> ContestJob:
        """Known sources that do not meet the peak can still meet its other harmonics."""
        removed = signals_of([c for c in self.known if c in peak.louder or c.found.score > LEAKS])
        fit, plausible = peak.fit, round(self._plausible(peak))
        return ContestJob(peak.planned, fit.upsilon, fit.template, removed, plausible)

    def _line_job(self, peak: Candidate) -> LineJob | None:
        f, template = peak.fit.parameters.f_in, peak.fit.template
        is_clean = self.dataset.foreground.is_clean(
            f, chirp_of(template).frequency(self.dataset.duration)
        )
        return None if is_clean else LineJob(peak.planned, template, peak.others)

    def _winning_line(self, peak: Candidate, record: Record, score: float) -> Signal | None:
        """The Galactic binary, if it has the better odds and takes the peak with it."""
        line, f = fit_of(record), peak.fit.parameters.f_in
        if line.upsilon + (line_advantage(f) if self.selection.has_rivals else AS_GOOD) < score:
            return None
        signal = signal_of(line.template)
        left = peak.own_data(self.dataset).without(signal).upsilon(peak.found.signal)
        return signal if left <= SURVIVES * peak.fit.upsilon else None

    def _candidates_of(self, peak: Candidate, found: list[Explanation]) -> list[Candidate]:
        """Of a peak's explanation, or of its two."""
        if len(found) == 1 and found[0].signal == peak.found.signal:
            return [replace(peak, found=found[0])]
        return [
            Candidate(
                own,
                *stand_in(own, self.tiles),
                beside=tuple(o.signal for o in found if o is not own),
            )
            for own in found
        ]

    def _admit(self, new: Sequence[Candidate], removed: Sequence[Signal]) -> None:
        """One candidate or a pair, that was fitted with these signals subtracted."""
        signal, f = new[0].found.signal, new[0].fit.parameters.f_in
        tranches = self.dataset.tranches(f)
        near = [c for c in self.known if signals_meet(c.subtracted, signal, tranches)]
        louder = [
            c for c in near if c.found.score > new[0].found.score or c.subtracted[0] in removed
        ]
        now = signals_of(louder)
        if self._share_left(signal, f, [s for s in now if s in removed], now) < SURVIVES:
            return
        for other in (c for c in near if c not in louder):  # it may be a part of the new one
            rest, f = other.others, other.fit.parameters.f_in
            if self._share_left(other.found.signal, f, rest, (*rest, *signals_of(new))) < SURVIVES:
                self.known.remove(other)
        self.known += [replace(candidate, louder=tuple(louder)) for candidate in new]

    def _decide(self, peaks: Sequence[Candidate], *, faint: bool) -> None:
        """Of peaks that do not meet each other, so that their jobs can run at once."""
        contests = {p: self._contest(p) for p in peaks if self.selection.has_rivals}
        lines = {p: job for p in peaks if not faint and (job := self._line_job(p))}
        jobs: list[Job] = [*contests.values(), *lines.values()]
        done, outcomes = self.run(jobs, ""), []
        for peak in peaks:
            own, removed = [] if faint or is_free(peak.fit.template) else [peak], peak.others
            if (
                peak in contests
                and (record := done.get(contests[peak].key))
                and record["explanations"]
            ):
                found = [Explanation.from_record(each) for each in record["explanations"]]
                own, removed = self._candidates_of(peak, found), contests[peak].removed
            record = done.get(lines[peak].key) if peak in lines and own else None
            if record and (
                line := self._winning_line(peak, record, sum(c.found.score for c in own))
            ):
                fit, planned = self._ranked_as(peak.fit, peak.planned)
                own = [
                    Candidate(
                        peak.found.flagged(GALACTIC_BINARY), fit, planned, peak.louder, line=line
                    )
                ]
            if own and ((own[0].fit is peak.fit and not faint) or self._is_listed(own[0])):
                outcomes.append((own, removed))
        if not self.selection.has_rivals:
            self.known += [own[0] for own, _ in outcomes]
            return
        for own, removed in sorted(outcomes, key=lambda each: -each[0][0].found.score):
            self._admit(own, removed)

    def _is_listed(self, candidate: Candidate) -> bool:
        return self._rank(candidate.fit, candidate.planned) >= self.selection.listed

    def _consider(self, peaks: Sequence[Peak]) -> None:
        """In their order. A peak waits for the verdict on any before it whose track it meets."""
        while peaks:
            ready, waiting, undecided = [], [], list[Signal]()
            for peak in peaks:
                tranches = self.dataset.tranches(peak.fit.parameters.f_in)
                if meets(undecided, around(peak.fit.template, tranches), tranches):
                    waiting.append(peak)
                elif distinct := self._distinct(peak, self.selection.listed):
                    ready.append(distinct)
                else:
                    continue
                undecided.append(signal_of(peak.fit.template))
            self._decide(ready, faint=False)
            peaks = waiting

    def cleaned(self, planned: PlannedTile) -> TileJob:
        tranches = self.dataset.tranches(planned.tile.f_in[0])
        tracks = in_tile(planned.tile, tranches)
        return TileJob(
            planned, signals_of([c for c in self.known if meets(c.subtracted, tracks, tranches)])
        )

    def search(self, jobs: Sequence[SearchJob], records: dict[str, Record]) -> list[Tile]:
        """From these results, until their tiles are quiet. Gives those that never were."""
        for _ in range(MOST_ROUNDS):
            peaks, count = self._peaks(jobs, records), len(self.known)
            self.latest |= {peak.job.planned.tile: peak for peak in peaks}
            self._consider([peak for peak in peaks if peak.rank >= self.selection.listed])
            if not self.selection.has_rivals:  # in the order of their ranks, which keys depend on
                places = {peak.fit.template.tobytes(): place for place, peak in enumerate(peaks)}
                self.known[count:] = sorted(
                    self.known[count:], key=lambda c: places[c.fit.template.tobytes()]
                )
            hiding = [
                p.job
                for p in peaks
                if p.rank >= self.selection.hiding and isinstance(p.job, TileJob)
            ]
            jobs = [again for job in hiding if (again := self.cleaned(job.planned)).key != job.key]
            if not jobs:
                break
            records = self.run(jobs, "Searching under the sources")
        return [job.planned.tile for job in jobs]

    def follow_faint(self) -> None:
        """Peaks that are too faint to be listed, for other harmonics that would lift them."""
        listed, followed = self.selection.listed, self.selection.followed
        faint = (peak for peak in self.latest.values() if peak.rank < listed)
        # Harmonics are all that a tile of free chirps is searched for, so its peak always is.
        faint = (peak for peak in faint if peak.rank >= followed or is_free(peak.fit.template))
        self._decide([own for peak in faint if (own := self._distinct(peak, -inf))], faint=True)


def find_candidates(
    jobs: Sequence[SearchJob],
    dataset: Dataset,
    selection: Selection,
    run: RunJobs,
    chirp_tiles: Sequence[PlannedTile] = (),
    ranked_in: Sequence[PlannedTile] = (),
) -> Findings:
    """What is no template is ranked in the nearest tile of `ranked_in`, by default of the jobs."""
    first = run(jobs, "Searching tiles")
    finder = Finder(
        ranked_in or [job.planned for job in jobs if job.key in first], dataset, selection, run
    )
    crowded = finder.search(jobs, first) if first else []
    if first and selection.has_rivals:
        if chirps := [finder.cleaned(planned) for planned in chirp_tiles]:
            crowded += finder.search(chirps, run(chirps, "Searching for eccentric harmonics"))
        finder.follow_faint()
    quiet = {tile: peak.fit.upsilon for tile, peak in finder.latest.items()}
    candidates = sorted(_gathered(finder.known), key=lambda candidate: -candidate.found.upsilon)
    return Findings(candidates, first, quiet, crowded)


def _gathered(candidates: Sequence[Candidate]) -> list[Candidate]:
    """A single harmonic that comes from the source of an other chirp joins it."""
    kept: list[Candidate] = []
    for candidate in sorted(
        candidates, key=lambda c: (OTHER_CHIRP not in c.found.flags, -c.found.score)
    ):
        own, is_single = (
            candidate.found,
            len(candidate.found.signal.numbers) == 1 and not candidate.line,
        )
        for index, source in enumerate(kept if is_single else ()):
            if OTHER_CHIRP in source.found.flags and other_chirps.are_of_one_source(
                source.found, own
            ):
                kept[index] = replace(source, found=other_chirps.together(source.found, own))
                break
        else:
            kept.append(candidate)
    return kept
