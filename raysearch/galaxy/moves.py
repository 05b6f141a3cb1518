"""Moves: each would replace a few lines of a band by others, which are first fitted together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import Array, Real
from raysearch.device.base import Device
from raysearch.galaxy.band import Band
from raysearch.galaxy.finder import MARGIN
from raysearch.galaxy.lines import COLUMNS, DIRECTION, F, scaled
from raysearch.galaxy.windows import MOST_LINES, Windows

CLOSE = 10  # bins: lines further apart than this hardly hold each other's fits back
STEPS = 16  # of a fit, at most. One that has not settled goes on as a later move
STRETCHES = 12  # of time, in which `steadiness` compares a line with the data
NONE = -1  # in place of the index of a line


def neighbours(lines: Array, f: Array, period: float, most: int) -> Array:
    """(frequency, `most`): the indices of the sorted lines that are CLOSE to each, the nearest first."""
    near = np.searchsorted(lines[:, F], f)[:, None] + np.arange(-most, most)
    near[near >= len(lines)] = NONE
    near = np.maximum(near, NONE)
    distance = np.abs(np.append(lines[:, F], np.inf)[near] - f[:, None]) * period
    nearest = np.argsort(distance, axis=1, kind="stable")[:, :most]
    is_close = np.take_along_axis(distance, nearest, 1) < CLOSE
    return np.where(is_close, np.take_along_axis(near, nearest, 1), NONE)


def lines_at(lines: Array, indices: Array) -> Array:
    """With rows of NaN for NONE."""
    return np.vstack([lines, np.full(COLUMNS, np.nan)])[indices]


def count_of(lines: Array) -> Array:
    """Of the rows of each move that hold a line. They come first."""
    return np.isfinite(lines[..., F]).sum(axis=-1)


@dataclass(frozen=True)
class Moves:
    indices: Array  # (move, MOST_LINES), of the lines that go
    old: Array  # (move, MOST_LINES, column): those lines
    new: Array  # the same shape

    @classmethod
    def refits(cls, lines: Array, chosen: Array, period: float) -> "Moves":
        """Each chosen line comes first in its move, and its neighbours follow."""
        indices = neighbours(lines, lines[chosen, F], period, MOST_LINES)
        return cls(indices, lines_at(lines, indices), lines_at(lines, indices))

    @classmethod
    def births(cls, lines: Array, guesses: Array, period: float) -> "Moves":
        """Each guess becomes the first line of its move."""
        near = neighbours(lines, guesses[:, F], period, MOST_LINES - 1)
        indices = np.c_[near, np.full(len(near), NONE)]
        new = np.concatenate([guesses[:, None], lines_at(lines, near)], axis=1)
        return cls(indices, lines_at(lines, indices), new)

    @classmethod
    def joined(cls, *parts: "Moves") -> "Moves":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.new)

    def __getitem__(self, chosen: Array) -> "Moves":
        return Moves(self.indices[chosen], self.old[chosen], self.new[chosen])

    def without_first(self) -> "Moves":
        absent = np.full_like(self.new[:, :1], np.nan)
        return replace(self, new=np.concatenate([self.new[:, 1:], absent], axis=1))

    def with_first(self, lines: Array) -> "Moves":
        return replace(self, new=np.concatenate([lines[:, None], self.new[:, 1:]], axis=1))

    def distinct(self) -> "Moves":
        """One of those that take the same lines."""
        return self[np.unique(np.sort(self.indices, axis=1), axis=0, return_index=True)[1]]

    @property
    def every(self) -> Array:
        """(move, line, column): the old and the new."""
        return np.concatenate([self.old, self.new], axis=1)


def _filled(lines: Array, f: Array) -> Array:
    """As many lines of each move as any has. A missing one gets no amplitude, and that move's f."""
    lines, silent = lines[:, : count_of(lines).max()], np.zeros((len(lines), 1, COLUMNS))
    silent[..., F], silent[..., DIRECTION] = f[:, None], 1
    return np.where(np.isnan(lines), silent, lines)


class Judge:
    """Of moves in a band from which the old lines are subtracted. `levels` is its noise in each bin."""

    def __init__(self, device: Device, band: Band, levels: Array) -> None:
        self.device, self.band, self.levels = device, band, levels

    def levels_at(self, bins: Real) -> Real:
        """Beyond the band, the level at its nearest end."""
        return self.levels.take(bins - self.band.first, mode="clip")

    def _covering(self, moves: Moves) -> Iterator[tuple[Array, Windows, Array]]:
        """Indices of moves, their windows and the values there, both scaled to unit noise."""
        low, high = self.band.span.extent(moves.every)
        low, high = np.nanmin(low, axis=1) - MARGIN, np.nanmax(high, axis=1) + MARGIN
        for own, windows in self.band.covering(self.device, low, high, count_of(moves.new)):
            scale = self.levels_at(windows.centres) ** -0.5
            values = self.band.values_in(windows) * scale[:, None, None].astype(np.float32)
            yield own, replace(windows, gains=windows.gains * scale[:, None]), values

    @staticmethod
    def _unweighted(windows: Windows, values: Array, old: Array) -> tuple[Array, Array]:
        """The values over their weights and with the old lines put back, and the χ² of those lines."""
        weights = windows.sampling.weights.astype(np.float32)
        misfit = np.square(values.view(np.float32)).sum(axis=-1) @ (1 / weights)
        misfit += windows.penalty(old)
        old = _filled(old, windows.centres / windows.span.period)
        return windows.with_lines(values / weights[:, None], old), misfit

    def fitted(self, moves: Moves) -> tuple[Moves, Array]:
        """With their new lines at the nearest peak, and the fall in χ² that each move then gives."""
        new, gains = moves.new.copy(), np.empty(len(moves))
        for own, windows, values in self._covering(moves):
            values, before = self._unweighted(windows, values, moves.old[own])
            if count := count_of(new[own[0]]):
                new[own, :count], after = windows.fit(values, new[own, :count], STEPS)
            else:
                after = np.square(values.view(np.float32)).sum(axis=-1) @ windows.sampling.weights
            distance = np.abs(windows.span.extent(new[own, :count]) - windows.centres[:, None])
            is_inside = (distance < windows.size / 2).all(axis=(0, 2))
            gains[own] = np.where(is_inside & np.isfinite(after), before - after, -np.inf)
        return replace(moves, new=new), gains

    def fishers(self, moves: Moves) -> Iterator[tuple[Array, Array]]:
        """In batches: indices of moves, and `Windows.fisher` of their new lines."""
        for own, windows, _ in self._covering(moves):
            yield own, windows.fisher(moves.new[own, : count_of(moves.new[own[0]])])

    def steadiness(self, moves: Moves) -> Array:
        """For the first new line of each move: the share of its amplitude that the data show in the
        weaker half of the time. One that follows a faster chirp for a while has little."""
        shares = np.empty(len(moves))
        for own, windows, values in self._covering(moves):
            new, weights = moves.new[own], windows.sampling.weights
            values, _ = self._unweighted(windows, values, moves.old[own])
            values = windows.with_lines(values, scaled(new[:, 1 : count_of(new[0])], -1.0))
            wave = windows.waves(new[:, 0])
            norms, overlaps = (
                (wave.conj() * x).real.sum(axis=-1) * weights for x in (wave, values)
            )
            power = norms.sum(axis=1) + 1e-30
            stretch = (norms.cumsum(axis=1) / power[:, None] * STRETCHES).astype(int)
            stretch = np.minimum(stretch, STRETCHES - 1) + STRETCHES * np.arange(len(own))[:, None]
            sums = np.bincount(stretch.ravel(), overlaps.ravel(), STRETCHES * len(own))
            weaker = np.sort(sums.reshape(-1, STRETCHES))[:, : STRETCHES // 2]
            shares[own] = 2 * weaker.sum(axis=1) / power
        return shares
