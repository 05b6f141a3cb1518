"""A TDI time series with everything needed to interpret it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from raysearch.common import Array, DataError
from raysearch.formats import decimation
from raysearch.formats.times import Grid
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.orbits import Orbits

MAX_DURATION = 15 * YEAR
MIN_DURATION = 3600.0  # s
MAX_SAMPLES = 10**10  # as recorded: fifteen years at 20 Hz


class GivenSpectrum(NamedTuple):
    """A one-sided spectrum, of the power or of its root."""

    f: Array  # Hz, rising
    values: (
        Array  # (channel, frequency), positive: one row for A and E alike, or A, E and perhaps T
    )
    label: str  # for messages
    is_amplitude: bool | None = None  # if its titles tell
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Series:
    aet: Array  # (3, sample), fractional frequency; what gaps hold is never used
    good: Array  # (sample,), false in gaps
    dt: float  # s
    orbits: Orbits
    origin: str  # where the data come from, in words
    generation: float | None = None  # of TDI: 1.5, 2, or None if the file does not say
    start: float = 0.0  # s: the file's own time of the first sample
    has_t: bool = True  # if not, its row holds zeros
    recorded: Grid | None = None  # before it was decimated or shortened
    catalogue_time: float = 0.0  # s: when a catalogue of this layout gives its frequencies
    notes: tuple[str, ...] = ()  # what a reader of the results should know about the inputs
    equal_nulls: bool = False  # whether its single nulls were moved to those of equal arms
    psd: GivenSpectrum | None = None  # the noise that it is to be weighted by, if a user gave one

    @property
    def as_recorded(self) -> Grid:
        return self.recorded or Grid(self.start, self.dt, len(self.good))

    @property
    def _factor(self) -> int:
        return round(self.dt / self.as_recorded.dt)

    @property
    def is_decimated(self) -> bool:
        return self._factor > 1

    def samples(self) -> Array:
        """A copy of `aet` with NaN in the gaps. Any droop is undone, which widens them by 30 s."""
        aet = np.where(self.trimmed().good, self.aet, np.nan)
        if self.is_decimated:
            taps = decimation.undrooping_taps(self.dt)
            ndimage.convolve1d(aet, taps, output=aet, mode="constant", cval=np.nan)
        return aet

    def droop(self, f: Array) -> Array:
        """What decimation has multiplied each frequency by."""
        return decimation.droop(f) if self.is_decimated else np.ones_like(f)

    def trimmed(self) -> "Series":
        """With the gaps and ends widened over the samples that their decimation has spoilt."""
        reach = decimation.margin(self.as_recorded.dt, self._factor)
        if not reach:
            return self
        edges = np.vstack([runs(~self.good), [0, 0], [len(self.good)] * 2])
        return self.without((edges + np.array([0.5 - reach, reach - 0.5])) * self.dt)

    @property
    def duration(self) -> float:
        return len(self.good) * self.dt

    @property
    def duty_cycle(self) -> float:
        return float(self.good.mean())

    @property
    def gaps(self) -> Array:
        """(gap, 2): start and end in seconds from the first sample."""
        return runs(~self.good) * self.dt

    def without(self, intervals: Array) -> "Series":
        """With these intervals, in seconds from the first sample, marked as gaps."""
        good = self.good.copy()
        for begin, end in np.clip(np.reshape(intervals, (-1, 2)) / self.dt, 0, len(good)):
            good[int(np.floor(begin)) : int(np.ceil(end))] = False
        return replace(self, good=good)

    def first(self, seconds: float) -> "Series":
        n = round(seconds / self.dt)
        return replace(self, aet=self.aet[:, :n], good=self.good[:n], recorded=self.as_recorded)

    def reversed(self) -> "Series":
        """It has the same noise, glitches, lines and gaps, but no rising chirp."""
        origin = f"{self.origin}, REVERSED in time"
        return replace(self, aet=self.aet[:, ::-1], good=self.good[::-1], origin=origin)

    def noting(self, notes: Iterable[str]) -> "Series":
        return replace(self, notes=(*self.notes, *notes))


def runs(mask: Array) -> Array:
    """(run, 2): the first index of each run of true values, and the one after its last."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def check_size(n: int, dt: float, name: str) -> None:
    """Refuse a series beyond the limits before any memory is taken for it."""
    if not MIN_DURATION <= n * dt <= MAX_DURATION:
        raise DataError(
            f"{name}: {n} samples of {dt:g} s last {n * dt / DAY:.4g} days; raysearch takes "
            f"one hour to {MAX_DURATION / YEAR:.0f} years, with times in seconds"
        )
    if n > MAX_SAMPLES:
        raise DataError(f"{name}: {n} samples are over the limit of {MAX_SAMPLES:.0e}")
