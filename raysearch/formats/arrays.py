"""A recording from arrays in memory."""

from typing import Any

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.channels import arrays_part
from raysearch.formats.stream import CHANNELS, Recording

LABEL = "from_arrays"


def _numbers(name: str, values: Any, unit: str) -> Array:
    """An Astropy quantity is converted to `unit`, and masked values become NaN."""
    mask = np.ma.getmask(values)
    try:
        array = np.asarray(values.to_value(unit) if hasattr(values, "to_value") else values)
        return np.where(mask, np.nan, array) if mask.any() else array
    except (ValueError, TypeError) as error:
        raise DataError(f"{LABEL}: {name} cannot be read ({error})") from error


def recording_of(times: Any, **channels: Any) -> Recording:
    """`channels` are in the order XYZ or AET, and None if absent."""
    names = "".join(name for name, values in channels.items() if values is not None)
    if names not in CHANNELS:
        given = ", ".join(names) or "none"
        raise DataError(f"{LABEL}: give X, Y and Z, or A, E and optionally T (given: {given})")
    arrays = {name: _numbers(name, channels[name], "") for name in names}
    part = arrays_part({"t": _numbers("t", times, "s"), **arrays}, LABEL)
    return Recording([part], part.grid, f"arrays {', '.join(names)}")
