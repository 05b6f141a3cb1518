"""The jobs that decide what one peak is, and the candidates that their results make of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import is_free, signal_of
from raysearch.jobs.job import Job, Record
from raysearch.rivals.candidate import Candidate, ranked_as, stand_in
from raysearch.rivals.contest import ContestJob
from raysearch.rivals.explanation import GALACTIC_BINARY, Explanation
from raysearch.rivals.known import SURVIVES
from raysearch.rivals.lines import LineJob
from raysearch.search.effort import PlannedTile
from raysearch.search.searcher import fit_of


@dataclass(frozen=True)
class Verdict:
    peak: Candidate
    contest: ContestJob | None
    line: LineJob | None = None
    advantage: float = 0.0  # the Υ₁ by which the winner must beat the line

    @property
    def jobs(self) -> list[Job]:
        return [job for job in (self.contest, self.line) if job]

    @property
    def removed(self) -> tuple[Signal, ...]:
        """What was subtracted for its fits."""
        return self.contest.removed if self.contest else self.peak.others

    def _winners(self, record: Record | None, tiles: Sequence[PlannedTile]) -> list[Candidate]:
        """Of the contest. Without any, a template stands as it is, and a free chirp is dropped."""
        found = [Explanation.from_record(each) for each in record["explanations"]] if record else []
        if not found:
            return [] if is_free(self.peak.fit.template) else [self.peak]
        if found[0].signal == self.peak.found.signal and not is_free(self.peak.fit.template):
            return [replace(self.peak, found=found[0])]
        partners = [tuple(other.signal for other in found if other is not own) for own in found]
        pairs = zip(found, partners, strict=True)
        return [Candidate(own, *stand_in(own, tiles), beside=beside) for own, beside in pairs]

    def _better_line(self, record: Record, score: float, dataset: Dataset) -> Signal | None:
        """The Galactic binary, if it has better odds than this score and takes the peak with it."""
        peak, line = self.peak, fit_of(record)
        if line.upsilon + self.advantage < score:
            return None
        signal = signal_of(line.template)
        left = peak.own_data(dataset).without(signal).upsilon(peak.found.signal)
        return signal if left <= SURVIVES * peak.fit.upsilon else None

    def candidates(
        self, done: dict[str, Record], tiles: Sequence[PlannedTile], dataset: Dataset
    ) -> list[Candidate]:
        """None, one, or a pair. A job that failed has no say."""
        peak, contest, line = self.peak, self.contest and done.get(self.contest.key), None
        winners = self._winners(contest or None, tiles)
        if winners and self.line and self.line.key in done:
            line = self._better_line(
                done[self.line.key], sum(c.found.score for c in winners), dataset
            )
        if line is None:
            return winners
        fit, planned = ranked_as(peak.fit, peak.planned, tiles, dataset.duration)
        return [
            Candidate(peak.found.flagged(GALACTIC_BINARY), fit, planned, peak.louder, line=line)
        ]
