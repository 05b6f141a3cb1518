"""A TDI time series with everything needed to interpret it."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import Array, DataError
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.orbits import Orbits

MAX_DURATION = 15 * YEAR
MAX_SAMPLES = 400_000_000  # 10 GB: ten years at one sample a second fit
MIN_DURATION = 3600.0  # s
BLOCK = 1 << 20  # samples handled at a time, so that no temporary is as long as the series
ZERO_RUN = 8  # this many zeros in a row, in all channels, are a gap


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
        return replace(self, aet=self.aet[:, :n], good=self.good[:n])


def runs(mask: Array) -> Array:
    """(run, 2): the first index of each run of true values, and the one after its last."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def usable(channels: Array) -> Array:
    """Which samples are neither NaN nor part of a run of zeros."""
    good = np.all(np.isfinite(channels), axis=0)
    zeros = runs(~np.any(channels, axis=0))
    for begin, end in zeros[zeros[:, 1] - zeros[:, 0] >= ZERO_RUN]:
        good[begin:end] = False
    return good


def check_size(n: int, dt: float, name: str) -> None:
    """Refuse a series beyond the limits before any memory is taken for it."""
    if not MIN_DURATION <= n * dt <= MAX_DURATION:
        raise DataError(
            f"{name}: {n} samples of {dt:g} s last {n * dt / DAY:.4g} days; raysearch takes "
            f"one hour to {MAX_DURATION / YEAR:.0f} years, with times in seconds"
        )
    if n > MAX_SAMPLES:
        raise DataError(f"{name}: {n} samples are over the limit of {MAX_SAMPLES}; downsample it")
