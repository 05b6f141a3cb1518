"""The sources that a search has found so far, and what is left of a peak without them."""

from collections.abc import Sequence
from dataclasses import replace

from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import is_free, signal_of
from raysearch.rivals import other_chirps
from raysearch.rivals.candidate import Candidate, signals_of
from raysearch.rivals.crossings import around, in_tile, meets, signals_meet
from raysearch.rivals.explanation import OTHER_CHIRP, Explanation
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import ChirpTile
from raysearch.statistic.track import Remainder

SURVIVES = 0.6  # the share of its Υ₁ that a distinct source keeps when others are subtracted


class Known:
    def __init__(self, dataset: Dataset) -> None:
        self.dataset, self.candidates = dataset, list[Candidate]()

    def in_tile(self, planned: PlannedTile) -> tuple[Signal, ...]:
        """The signals that come near the tile's tracks. Only loud ones disturb a tile of free chirps."""
        known = [c for c in self.candidates if c.is_loud or not isinstance(planned.tile, ChirpTile)]
        tranches = self.dataset.tranches(planned.tile.f_in[0])
        tracks = in_tile(planned.tile, tranches)
        return signals_of([c for c in known if meets(c.subtracted, tracks, tranches)])

    def in_the_way_of(self, peak: Candidate) -> tuple[Signal, ...]:
        """The signals that meet the peak, and the loud ones, which may meet its other harmonics."""
        return signals_of([c for c in self.candidates if c in peak.louder or c.is_loud])

    def _share_left(self, of: Candidate, before: Sequence[Signal], now: Sequence[Signal]) -> float:
        """The share of its Υ₁ that is left if `now` are subtracted in place of `before`."""
        if set(before) == set(now):
            return 1.0
        tranches = self.dataset.tranches(of.fit.parameters.f_in)
        had, has = (Remainder(tranches, each).upsilon(of.found.signal) for each in (before, now))
        return has / had if had > 0 else 0.0

    def distinct(
        self, fit: Fit, planned: PlannedTile, removed: Sequence[Signal]
    ) -> Candidate | None:
        """A peak that was found with `removed` subtracted, as it stands without all known sources.

        None if it is their side lobe.
        """
        tranches, signal = self.dataset.tranches(fit.parameters.f_in), signal_of(fit.template)
        tracks = around(fit.template, tranches)
        known = [c for c in self.candidates if c.is_loud or not is_free(fit.template)]
        louder = tuple(c for c in known if meets(c.subtracted, tracks, tranches))
        peak = Candidate(Explanation((signal,), (fit.upsilon,)), fit, planned, louder)
        share = self._share_left(peak, [s for s in peak.others if s in removed], peak.others)
        if share < SURVIVES:
            return None
        own = Fit(share * fit.upsilon, fit.template)
        return replace(peak, found=Explanation((signal,), (own.upsilon,)), fit=own)

    def admit(self, new: Sequence[Candidate], removed: Sequence[Signal]) -> None:
        """A candidate or a pair, that was fitted with `removed` subtracted.

        Two harmonics can lead to one binary. Of two fits to one source, the lesser is dropped.
        """
        first, tranches = new[0], self.dataset.tranches(new[0].fit.parameters.f_in)
        near = [
            c for c in self.candidates if signals_meet(c.subtracted, first.found.signal, tranches)
        ]
        louder = [
            c for c in near if c.found.score > first.found.score or c.subtracted[0] in removed
        ]
        now = signals_of(louder)
        if self._share_left(first, [s for s in now if s in removed], now) < SURVIVES:
            return
        for other in (c for c in near if c not in louder):
            if self._share_left(other, other.others, other.others + signals_of(new)) < SURVIVES:
                self.candidates.remove(other)
        self.candidates += [replace(candidate, louder=tuple(louder)) for candidate in new]

    def gathered(self) -> list[Candidate]:
        """The loudest first. A single harmonic from the source of an other chirp has joined it."""
        chirps: list[Candidate] = []
        rest: list[Candidate] = []
        by_score = sorted(self.candidates, key=lambda c: -c.found.score)
        for candidate in sorted(by_score, key=lambda c: OTHER_CHIRP not in c.found.flags):
            own = candidate.found
            hosts = chirps if len(own.signal.numbers) == 1 and not candidate.line else []
            host = next((c for c in hosts if other_chirps.are_of_one_source(c.found, own)), None)
            if host:
                chirps[chirps.index(host)] = replace(
                    host, found=other_chirps.together(host.found, own)
                )
            else:
                (chirps if OTHER_CHIRP in own.flags and candidate.is_loud else rest).append(
                    candidate
                )
        return sorted(chirps + rest, key=lambda candidate: -candidate.found.upsilon)
