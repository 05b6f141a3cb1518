"""The jobs that decide what one peak is, and the candidates that their results make of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import is_free
from raysearch.jobs.job import Job, Record
from raysearch.rivals.candidate import Candidate, ranked_as, stand_in
from raysearch.rivals.contest import ContestJob
from raysearch.rivals.explanation import GALACTIC_BINARY, Explanation
from raysearch.rivals.known import SURVIVES
from raysearch.rivals.lines import LineJob, line_in
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit

# The Υ₁ of a line and that of a tile's fit are different approximations, and can differ by this share.
APPROXIMATE = 0.015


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
        peak, line = self.peak, line_in(record)
        margin = 1 + APPROXIMATE * ("line" in record)  # an older record's Υ₁ is the search's own
        if line is None or margin * line.upsilon + self.advantage < score:
            return None
        left = peak.own_data(dataset).without(line.signal).upsilon(peak.found.signal)
        return line.signal if left <= SURVIVES * peak.fit.upsilon else None

    def _among_lines(self, winner: Candidate, joint: float) -> Candidate:
        """Ranked by the peak's `joint` Υ₁ with the lines. Any other fit than the peak's can only lose."""
        change = joint - self.peak.fit.upsilon
        if winner.found.signal != self.peak.found.signal:
            change = min(change, 0)
        fit = Fit(max(winner.fit.upsilon + change, 0), winner.fit.template)
        return replace(winner, fit=fit, joint=winner.found.upsilon + change)

    def candidates(
        self, done: dict[str, Record], tiles: Sequence[PlannedTile], dataset: Dataset
    ) -> list[Candidate]:
        """None, one, or a pair. A job that failed has no say."""
        peak, contest = self.peak, self.contest and done.get(self.contest.key)
        winners = self._winners(contest or None, tiles)
        if not (winners and (lines := self.line and done.get(self.line.key))):
            return winners
        if line := self._better_line(lines, sum(c.found.score for c in winners), dataset):
            fit, planned = ranked_as(peak.fit, peak.planned, tiles, dataset.duration)
            return [
                Candidate(peak.found.flagged(GALACTIC_BINARY), fit, planned, peak.louder, line=line)
            ]
        return (
            [self._among_lines(w, lines["joint"]) for w in winners] if "joint" in lines else winners
        )
