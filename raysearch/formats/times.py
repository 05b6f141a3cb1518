"""Place a column of times, from which rows may be missing, on a regular grid."""

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.series import BLOCK


def check_increasing(t: Array, label: str) -> None:
    if not (rises := (np.diff(t) > 0) & np.isfinite(t[1:]) & np.isfinite(t[0])).all():
        row = int(np.argmin(rises)) + 1
        raise DataError(f"{label}: t does not increase at row {row} (t = {t[row]})")


def grid_of(t: Array) -> tuple[float, float, int]:
    """Start, cadence and size of the regular grid that the times lie on."""
    start, span = float(t[0]), float(t[-1]) - float(t[0])
    steps = np.diff(t[:BLOCK].astype(float))
    typical = float(np.quantile(steps, 0.5, method="lower"))
    rough = float(steps[np.abs(steps - typical) < typical / 2].mean())
    n = round(span / rough) + 1
    if t.dtype == np.float32:
        return start, float(f"{span / (n - 1):.5g}"), n
    return start, span / (n - 1), n


def grid_indices(t: Array, start: float, dt: float, n: int, label: str) -> Array:
    """Where each time lies on the regular grid of n samples."""
    if t.dtype == np.float32 and np.spacing(t[-1]) > dt / 100:
        # Such times are rounded, so they can only confirm that no row is missing.
        regular = np.abs(t - (start + dt * np.arange(len(t)))) <= 2 * np.spacing(t[-1])
        if len(t) == n and regular.all():
            return np.arange(n)
        raise DataError(f"{label}: t is float32, too coarse to place the missing rows")
    index = (t - start) / dt
    whole = np.rint(index)
    error = np.abs(index - whole, out=index)
    if error.max() > 0.01 or whole[0] < 0 or whole[-1] >= n:
        raise DataError(
            f"{label}: t = {t[np.argmax(error)]} is off the grid of {n} samples, "
            f"{dt:g} s apart, from {start:g} s"
        )
    return whole.astype(np.int32)
