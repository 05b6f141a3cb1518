"""Clean one band: add, refit and drop lines, for as long as that lowers χ² by more than their price."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from raysearch.common import Array, Real
from raysearch.device.base import Device
from raysearch.galaxy.band import Band
from raysearch.galaxy.finder import Finder
from raysearch.galaxy.levels import noise_levels
from raysearch.galaxy.lines import BAND, COLUMNS, F, is_chirp, mirrored, scaled
from raysearch.galaxy.moves import NONE, Judge, Moves, count_of
from raysearch.physics.constants import YEAR

MOST_PASSES = 40
NEW = 1e6  # the `changed` of a bin that has never been cleaned
# Work is repeated only where the data have changed by so much χ²: a line is refitted, or is *rethought*
# (dropped, or moved to another lobe, if that is better), or a window is scanned again.
REFIT, RETHINK, RESCAN = 6.0, 30.0, 15.0
LEAST_GAIN = 0.5  # of a move
KEPT = 0.8  # of its price, for which a line that is already there stays
APART = 3  # bins: moves that come closer than twice this are not made at once
# A peak under this share of another within so many bins waits, since gaps give a line such ghosts.
SHADOW, SHADOW_BINS = 0.02, 1000
# A line whose `steadiness` is under the first is refused. Under the second, a chirp is tried as well.
STEADY, SURELY_STEADY = 0.48, 0.65
DOPPLER_MIMICS = 1.5 * YEAR  # in shorter data, a line can follow a chirp steadily
# Peaks under this share of a neighbour's power, at the top of the BAND and falling as f³, are taken
# for errors of its waveform. The LDC's FastGB differs from ours by half as much.
MISFIT = 2e-3


def price(f: Real) -> Real:
    """The Υ that a line must have. Above 4 mHz, lines grow rarer and templates more numerous."""
    return 36 + 20 * np.maximum(np.log(f / 4e-3), 0)


def _sums(values: Array, low: Array, high: Array) -> Array:
    total = np.append(0, np.cumsum(values, dtype=float))
    return total.take(high.astype(int), mode="clip") - total.take(low.astype(int), mode="clip")


class Terms(NamedTuple):
    """The conditions under which lines are fitted."""

    level: float = 0.0  # of the noise; 0 to measure it
    discount: float = 0.0  # on their `price`
    only_lines: bool = False  # else a fit may follow a black hole binary that chirps slowly


USUAL_TERMS = Terms()


class Cleaning:
    """Of the bins from `first` to `end` of a band. The `lines` are already subtracted from it.

    `changed` is the power by which each bin has changed since it was last cleaned.
    """

    def __init__(
        self,
        device: Device,
        band: Band,
        first: int,
        end: int,
        lines: Array,
        changed: Array,
        terms: Terms = USUAL_TERMS,
    ) -> None:
        self.device, self.band, self.limits = device, band, (first, end)
        self.lines, self.finder = lines, Finder(device, band, first, end)
        self.terms = terms
        self.judge = Judge(device, band, self._levels())
        self.model = band.model(lines, device)
        self._start = lines, self.model.copy(), band.spectrum.copy()
        # The change under each line since it was refitted and rethought, and in each window since its scan.
        self.stale, self.unscanned = np.zeros((len(lines), 2)), np.zeros(len(self.finder.middles))
        self._note(changed)
        # The peaks that have not been tried, in each window and cell.
        self.power = np.zeros((len(self.unscanned), self.finder.cells))
        self.guesses = np.zeros((*self.power.shape, COLUMNS))

    def _levels(self) -> Array:
        level = self.terms.level
        return np.full(self.band.size, level) if level else noise_levels(self.band, self.lines)

    def subtract(self, spectrum: Array) -> None:
        self.band.spectrum -= spectrum
        self.judge.levels = self._levels()
        self._note((np.abs(spectrum) ** 2).sum(axis=0))

    def _note(self, change: Array) -> None:
        change, first, finder = change / self.judge.levels, self.band.first, self.finder
        self.stale += _sums(change, *self.band.span.extent(self.lines) - first)[:, None]
        reach = finder.reach + finder.width / 4
        self.unscanned += _sums(change, *np.add.outer([-reach, reach], finder.middles - first))

    def _profits(self, moves: Moves, gains: Array) -> Array:
        added = count_of(moves.new) - count_of(moves.old)
        span, f = self.band.span, moves.new[..., F]
        own = price(np.nanmean(moves.every[..., F], axis=1)) - self.terms.discount
        is_outside = (f * span.period < self.limits[0]) | (f * span.period >= self.limits[1])
        refused = is_outside.any(axis=1) & (added > 0)
        if self.terms.only_lines:
            refused |= is_chirp(moves.new).any(axis=1)
        return np.where(refused, -np.inf, gains - own * np.where(added < 0, KEPT * added, added))

    def _make(self, moves: Moves, profits: Array) -> bool:
        """The best first, leaving out those that meet a better one. Whether there was any."""
        band, chosen = self.band, []
        bins = moves.every[..., F] * band.span.period - band.first
        busy = np.zeros(band.size, bool)
        for index in np.argsort(-profits, kind="stable")[: (profits > LEAST_GAIN).sum()]:
            low, high = np.nanmin(bins[index]) - APART, np.nanmax(bins[index]) + APART
            if not (own := busy[max(int(low), 0) : int(high) + 1]).any():
                own[:] = True
                chosen.append(index)
        if not chosen:
            return False
        moves = moves[np.array(chosen)]
        gone, new = moves.indices[moves.indices != NONE], moves.new[np.isfinite(moves.new[..., F])]
        # A line that is only refitted has still to be rethought.
        rethink = np.append(self.stale[:, 1], 0)[moves.indices].max(axis=1)
        self.exchange(gone, new, rethink.repeat(count_of(moves.new)))
        return True

    def exchange(self, gone: Array, new: Array, rethink: Real = 0.0) -> None:
        """The lines with these indices for others."""
        change = self.band.model(np.vstack([new, scaled(self.lines[gone], -1.0)]), self.device)
        self.model += change
        lines = np.vstack([np.delete(self.lines, gone, axis=0), new])
        stale = np.zeros((len(new), 2))
        stale[:, 1] = rethink
        stale = np.vstack([np.delete(self.stale, gone, axis=0), stale])
        order = np.argsort(lines[:, F], kind="stable")
        self.lines, self.stale = lines[order], stale[order]
        self.subtract(self.band.gapped(change))

    def _cost(self, lines: Array) -> float:
        """Their prior and their price, in χ²."""
        windows = self.band.windows(self.device, lines[:, F] * self.band.span.period, 0)
        levels = self.judge.levels_at(windows.centres)
        windows = replace(windows, gains=windows.gains / np.sqrt(levels[:, None]))
        return (windows.penalty(lines[:, None]) + price(lines[:, F]) - self.terms.discount).sum()

    def profit(self, other: Real = 0.0) -> float:
        """The fall in χ² since the start, less the rise in the lines' cost.

        `other` is the spectrum, without gaps, of what else has been `subtract`ed.
        """
        lines, model, spectrum = self._start
        change = self.model - model + other
        fall = np.vdot(change, (spectrum + self.band.spectrum) / self.judge.levels)
        return float(fall.real + self._cost(lines) - self._cost(self.lines))

    def improve(self, *, rethink: bool) -> bool:
        """Refit, or also rethink, the lines under which the data have changed. Whether any moved."""
        period, bins = self.band.span.period, self.lines[:, F] * self.band.span.period
        due = (self.stale > [REFIT, RETHINK if rethink else np.inf]).T
        due &= (self.limits[0] <= bins) & (bins < self.limits[1])
        if not due.any():
            return False
        self.stale[due.T] = 0
        refits, doubted = (Moves.refits(self.lines, own, period) for own in due)
        own = self.lines[due[1]]
        others = mirrored(own), *self.finder.other_lobes(own), *self.finder.along_ridge(own)
        moves = refits.distinct(), doubted.without_first(), *map(doubted.with_first, others)
        fitted, gains = self.judge.fitted(Moves.joined(*moves))
        return self._make(fitted, self._profits(fitted, gains))

    def _rescan(self) -> None:
        finder, due = self.finder, self.unscanned > RESCAN
        if due.any():
            levels = self.judge.levels_at(finder.middles[due])
            least = price(finder.f) - self.terms.discount
            self.power[due], self.guesses[due] = finder.peaks(due, levels, least)
            self.unscanned[due] = 0

    def _loudest_peaks(self) -> Array:
        """Guesses at those that have not been tried, and that lie beside no louder one."""
        band, power, guesses = self.band, self.power.ravel(), self.guesses.reshape(-1, COLUMNS)
        low, high = band.span.extent(guesses) - band.first
        nearby = _sums((np.abs(self.model) ** 2).sum(axis=0), 2 * low - high, 2 * high - low)
        power[power < MISFIT * (self.finder.f / BAND[1]) ** 3 * nearby] = 0
        bins = np.clip((low + high) // 2, 0, band.size - 1).astype(int)
        np.maximum.at(spectrum := np.zeros(band.size), bins, power)
        beside = ndimage.maximum_filter1d(spectrum, int(1.5 * self.finder.width) + 3)[bins]
        around = ndimage.maximum_filter1d(spectrum, 2 * SHADOW_BINS)[bins]
        chosen = (power > 0) & (power >= beside) & (power >= SHADOW * around)
        power[chosen] = 0
        return guesses[chosen]

    def _births(self, guesses: Array) -> tuple[Moves, Array, Array]:
        """For each guess, on the better side of the ecliptic: its move, profit and steadiness."""
        both, count = np.vstack([guesses, mirrored(guesses)]), len(guesses)
        moves, gains = self.judge.fitted(Moves.births(self.lines, both, self.band.span.period))
        profits = self._profits(moves, gains)
        better = np.arange(count) + count * (profits[count:] > profits[:count])
        moves, profits, steadiness = moves[better], profits[better], np.ones(count)
        if (gaining := profits > LEAST_GAIN).any():
            steadiness[gaining] = self.judge.steadiness(moves[gaining])
        return moves, np.where(steadiness > STEADY, profits, -np.inf), steadiness

    def add(self) -> bool:
        """Try the loudest peaks as new lines. Whether there was any."""
        self._rescan()
        if not len(guesses := self._loudest_peaks()):
            return False
        moves, profits, steadiness = self._births(self.finder.sharpened(guesses))
        doubted = (steadiness < SURELY_STEADY) | (self.band.span.duration < DOPPLER_MIMICS)
        if doubted.any() and self.finder.has_chirps and not self.terms.only_lines:
            chirps, own, _ = self._births(self.finder.chirps_through(moves.new[doubted, 0]))
            # A line that lies on a better chirp gives way to it.
            profits[np.flatnonzero(doubted)[own > profits[doubted]]] = -np.inf
            moves, profits = Moves.joined(moves, chirps), np.append(profits, own)
        self._make(moves, profits)
        return True

    def run(self) -> Array:
        """All its lines. They are left subtracted."""
        for _ in range(MOST_PASSES):
            improved = self.improve(rethink=False) | self.improve(rethink=True)
            if not (self.add() or improved):
                break
        return self.lines
