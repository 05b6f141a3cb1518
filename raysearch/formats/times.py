"""Place a column of times, from which rows may be missing, on a regular grid."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError

BLOCK = 1 << 20  # samples handled at a time, so that no temporary is as long as the series

Rows = Callable[[slice], Array]
"""Reads some rows of a column, or of several, that may be too long for memory."""


class Grid(NamedTuple):
    start: float  # s, on the file's own clock
    dt: float  # s
    size: int


def _increasing(times: Rows, size: int, label: str) -> Iterator[tuple[int, Array]]:
    last = -np.inf
    for begin in range(0, size, BLOCK):
        t = times(slice(begin, min(begin + BLOCK, size)))
        if not (rises := (t > np.r_[last, t[:-1]]) & np.isfinite(t)).all():
            row = int(np.argmin(rises))
            raise DataError(f"{label}: t does not increase at row {begin + row} (t = {t[row]})")
        last = t[-1]
        yield begin, t


def grid_of(times: Rows, size: int, label: str) -> Grid:
    """The regular grid that the times lie on."""
    blocks = _increasing(times, size, label)
    t = next(blocks)[1]
    start, end = float(t[0]), float(times(slice(size - 1, size))[0])
    if not t[-1] <= end < np.inf:
        deque(blocks, 0)  # names the row
    steps, span = np.diff(t.astype(float)), end - start
    typical = float(np.quantile(steps, 0.5, method="lower"))
    n = round(span / float(steps[np.abs(steps - typical) < typical / 2].mean())) + 1
    return Grid(
        start, float(f"{span / (n - 1):.5g}") if t.dtype == np.float32 else span / (n - 1), n
    )


def missing_samples(times: Rows, size: int, grid: Grid, label: str) -> Array:
    """(run, 2): the first sample of each run that has no rows, and the one after its last."""
    blocks, missing, expected = _increasing(times, size, label), [], 0
    for begin, t in blocks:
        exact = (t.astype(float) - grid.start) / grid.dt
        index, allowed = np.rint(exact), 0.01
        if t.dtype == np.float32 and (rounding := np.spacing(abs(t[-1])) / grid.dt) > allowed:
            if size != grid.size:  # such times can only confirm that no row is missing
                raise DataError(f"{label}: t is float32, too coarse to place the missing rows")
            index, allowed = np.arange(begin, begin + len(t), dtype=float), 2 * rounding
        earliest = np.r_[expected, index[:-1] + 1]
        off = (np.abs(exact - index) > allowed) | (index < earliest) | (index >= grid.size)
        if off.any():
            deque(blocks, 0)  # a fall in t further on is the likelier cause
            raise DataError(
                f"{label}: t = {t[np.argmax(off)]} is off the grid of {grid.size} samples, "
                f"{grid.dt:g} s apart, from {grid.start:g} s"
            )
        skips = index > earliest
        missing.append(np.c_[earliest[skips], index[skips]])
        expected = index[-1] + 1
    return np.vstack([*missing, [expected, grid.size]]).astype(int)
