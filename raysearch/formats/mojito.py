"""Mojito L1 files."""

from collections.abc import Sequence

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.stream import CHANNELS, Part, Recording
from raysearch.formats.times import Grid


def sampling(group: h5py.Group) -> Grid:
    attrs = group["sampling"].attrs
    return Grid(float(attrs["t0"]), float(attrs["dt"]), int(attrs["size"]))


def _brick(file: h5py.File) -> Part:
    tdis, grid = file["tdis"], sampling(file["tdis"])
    channels = next((each for each in CHANNELS if all(f"{c}2" in tdis for c in each)), "")
    if not channels:
        raise DataError(f"{file.filename}: tdis has neither X2, Y2, Z2 nor A2, E2")
    if "laser_frequency" not in file.attrs:
        raise DataError(f"{file.filename}: no laser_frequency to convert its TDI from Hz")
    columns, flags = [tdis[f"{c}2"] for c in channels], tdis.get("tdi_flags")
    if any(each is not None and each.size != grid.size for each in (*columns, flags)):
        raise DataError(f"{file.filename}: tdis/sampling gives another size than the datasets")
    laser = float(file.attrs["laser_frequency"])

    def values(rows: slice) -> Array:
        read = np.stack([np.ravel(column[rows]) for column in columns], dtype=float)
        read /= laser
        if flags is not None:
            read[:, np.ravel(flags[rows]) != 0] = np.nan
        return read

    return Part(file.filename, channels, grid.size, values, grid, "tdis", laser)


def recording(files: Sequence[h5py.File]) -> Recording:
    """The bricks' TDI series are summed, and their flags joined."""
    bricks, names = [_brick(file) for file in files], " + ".join(file.filename for file in files)
    return Recording(bricks, bricks[0].grid, f"{names} (Mojito L1)", generation=2)
