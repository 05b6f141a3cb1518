"""Sum the parts of a recording into a `Series`, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from raysearch.common import Array, DataError
from raysearch.formats import decimation
from raysearch.formats.series import Series, check_size, runs
from raysearch.formats.times import BLOCK, Grid, Rows, grid_of, missing_samples
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import AET_FROM_XYZ

CHANNELS = ("XYZ", "AET", "AE")  # the first that a file holds are read
ZERO_RUN = 8  # this many zeros in a row, in all channels, are a gap


@dataclass(frozen=True)
class Part:
    """TDI channels that are not read yet."""

    label: str  # for messages
    channels: str  # one of CHANNELS
    size: int
    values: Rows  # (channel, row), fractional frequency; NaN where flagged
    times: Rows | Grid
    place: str = ""  # in its file: the path of its table, or of the group of its arrays
    unit: float = 1.0  # its stored values are this many times the fractional frequency

    @property
    def grid(self) -> Grid:
        grid = self.times
        grid = grid if isinstance(grid, Grid) else grid_of(grid, self.size, self.label)
        check_size(grid.size, grid.dt, self.label)
        return grid

    def rows(self, grid: Grid, step: int) -> Iterator[tuple[slice, Array]]:
        """For each `step` samples of the grid: the rows that hold them, and which samples have one."""
        edges, row = np.empty(0, int), 0
        if not isinstance(self.times, Grid):
            edges = missing_samples(self.times, self.size, grid, self.label).ravel()
        elif self.times[1:] != grid[1:] or abs(self.times.start - grid.start) > grid.dt / 1000:
            raise DataError(
                f"{self.label} has (t0, dt, size) = {tuple(self.times)}, but the first part has "
                f"{tuple(grid)}: parts must share their sampling"
            )
        for begin in range(0, grid.size, step):
            samples = np.arange(begin, min(begin + step, grid.size))
            present = edges.searchsorted(samples, "right") % 2 == 0
            yield slice(row, row := row + int(present.sum())), present

    def blocks(self, grid: Grid, step: int) -> Iterator[Array]:
        """A, E and T of each `step` samples of the grid, with NaN where a row is missing."""
        for rows, present in self.rows(grid, step):
            values = self.values(rows).astype(float, copy=False)
            if not present.all():
                values, stored = np.full((len(values), len(present)), np.nan), values
                values[:, present] = stored
            if self.channels == "AE":
                values = np.pad(values, ((0, 1), (0, 0)))
            yield AET_FROM_XYZ @ values if self.channels == "XYZ" else values


@dataclass(frozen=True)
class Recording:
    """What the reader of a layout finds, before it reads the samples."""

    parts: Sequence[Part]  # their sum is the data
    grid: Grid
    origin: str
    generation: float | None = None
    catalogue_time: float | None = None  # see `Series`; by default the first sample's

    def read(self, orbits: Orbits, *, decimate: bool = True) -> Series:
        """NaN, runs of zeros and missing rows become gaps."""
        grid = self.grid
        factor = decimation.factor_for(grid.dt) if decimate else 1
        taps, margin = decimation.taps(grid.dt, factor), decimation.margin(grid.dt, factor)
        n, step = grid.size // factor, -(-BLOCK // factor) * factor
        aet, good = np.zeros((3, n + 2 * margin + 1)), np.ones(n + 1, bool)
        streams, zeros = [part.blocks(grid, step) for part in self.parts], np.zeros(ZERO_RUN, bool)
        for begin in range(0, grid.size, step):
            with np.errstate(invalid="ignore"):
                values = next(streams[0]) + sum(map(next, streams[1:]))
            bad = np.flatnonzero(~np.isfinite(values).all(axis=0))
            good[(begin + bad) // factor] = False
            zeros = np.r_[zeros[-ZERO_RUN:], ~values.any(axis=0)]  # a run can span two blocks
            found = runs(zeros) + begin - ZERO_RUN
            for first, end in found[found[:, 1] - found[:, 0] >= ZERO_RUN]:
                good[first // factor : -(-end // factor)] = False
            values[:, bad] = 0
            reduced = scipy.signal.upfirdn(taps, values, down=factor)
            aet[:, begin // factor :][:, : reduced.shape[1]] += reduced
        if not good[:n].any():
            raise DataError(f"{self.origin}: every sample is NaN, zero, masked or flagged")
        has_t = all(part.channels != "AE" for part in self.parts)
        aet[2] *= has_t
        return Series(
            aet[:, margin : margin + n],
            good[:n],
            grid.dt * factor,
            orbits,
            self.origin,
            generation=self.generation,
            start=grid.start,
            has_t=has_t,
            recorded=grid,
            catalogue_time=grid.start if self.catalogue_time is None else self.catalogue_time,
        )
