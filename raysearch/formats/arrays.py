"""A series from arrays in memory."""

from typing import Any

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.series import Series, check_size, usable
from raysearch.formats.times import check_increasing, grid_indices, grid_of
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import AET_FROM_XYZ

LABEL = "from_arrays"


def _numbers(name: str, values: Any, unit: str) -> Array:
    """An Astropy quantity is converted to `unit`, and masked values become NaN."""
    mask = np.ma.getmask(values)
    try:
        array = np.asarray(values.to_value(unit) if hasattr(values, "to_value") else values)
    except (ValueError, TypeError) as error:
        raise DataError(f"{LABEL}: {name} cannot be read ({error})") from error
    if array.ndim != 1 or array.dtype.kind not in "fiu" or len(array) < 2:
        raise DataError(
            f"{LABEL}: {name} must be a series of real numbers in time, "
            f"not {array.dtype} of shape {array.shape}"
        )
    return np.where(mask, np.nan, array) if mask.any() else array


def read_arrays(times: Any, **channels: Any) -> Series:
    """`channels` are in the order XYZ or AET, and None if absent. They are copied."""
    names = "".join(name for name, values in channels.items() if values is not None)
    t = _numbers("t", times, "s")
    if names not in ("XYZ", "AET", "AE"):
        given = ", ".join(names) or "none"
        raise DataError(f"{LABEL}: give X, Y and Z, or A, E and optionally T (given: {given})")
    t = t if t.dtype == np.float32 else t.astype(float, copy=False)
    check_increasing(t, LABEL)
    start, dt, n = grid_of(t)
    check_size(n, dt, LABEL)
    aet, index = np.full((3, n), np.nan), grid_indices(t, start, dt, n, LABEL)
    aet[2, index] = 0
    for row, name in zip(aet, names, strict=False):
        values = _numbers(name, channels[name], "")
        if len(values) != len(t):
            raise DataError(f"{LABEL}: {name} has {len(values)} samples, but t has {len(t)}")
        row[index] = values
    good = usable(aet)
    if not good.any():
        raise DataError(f"{LABEL}: every sample is NaN, zero or masked")
    aet[:, ~good] = 0
    aet, origin = AET_FROM_XYZ @ aet if names == "XYZ" else aet, f"arrays {', '.join(names)}"
    return Series(aet, good, dt, AnalyticOrbits(start), origin, None, start, has_t=names != "AE")
