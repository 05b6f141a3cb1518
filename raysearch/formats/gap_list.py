"""A user's gaps: a list of them, or a mask."""

from pathlib import Path

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.containers import arrays_in, kind_of
from raysearch.formats.series import runs
from raysearch.formats.table import Known, Table
from raysearch.formats.table_files import tables_of
from raysearch.formats.times import BLOCK, Grid

KEY = "gaps.file"
COLUMNS = {
    "start": Known("s", "start starts begin tstart starttime gapstart tbegin from t0"),
    "end": Known("s", "end ends stop stops tend endtime gapend tstop stoptime gapstop to t1"),
    "duration": Known("s", "duration durations length gapduration gaplength"),
}
MASKS = {"quality_flags": 0, "tdis/tdi_flags": 0, "gap_mask": 1}  # and the value of good samples
MASK_TIMES = "sim_time_info -- [t0, t_end, dt]"  # lisaglitch's attribute


def _listed(table: Table) -> Array:
    table.require(["start", "duration" if "duration" in table else "end"])
    start = table.numbers("start")
    end = table.numbers("end") if "end" in table else start + table.numbers("duration")
    for row in np.flatnonzero(end <= start)[:1]:
        raise DataError(f"{table.place(row)}: the gap does not end after it starts")
    return np.c_[start, end]


def _masked(path: str | Path, data: Grid) -> Array | None:
    """None if the file holds no mask."""
    with arrays_in(path, KEY) as arrays:
        if not (name := next((name for name in MASKS if name in arrays), None)):
            return None
        mask = arrays[name]
        group = getattr(mask, "parent", None)
        if group and MASK_TIMES in group.attrs:
            start, _, dt = group.attrs[MASK_TIMES]
        elif group and "sampling" in group:
            start, dt = (group["sampling"].attrs[key] for key in ("t0", "dt"))
        elif mask.size == data.size:
            start, dt = data.start, data.dt
        else:
            raise DataError(
                f"{KEY}: {path} states no times, and its {name} has {mask.size} samples where the "
                f"data have {data.size}"
            )
        found = [np.empty((0, 2))]
        for begin in range(0, mask.size, BLOCK):
            found.append(begin + runs(np.ravel(mask[begin : begin + BLOCK]) != MASKS[name]))
    # A little inside the samples, so that rounding takes no neighbour along.
    return start + dt * (np.vstack(found) + np.array([0.01, -0.01]))


def read_gaps(path: str | Path, data: Grid) -> tuple[Array, list[str]]:
    """(gap, 2) on the data's clock, and notes. `data` is their sampling as recorded."""
    if kind_of(path, KEY) in ("hdf5", "npz", "npy") and (gaps := _masked(path, data)) is not None:
        return gaps, []
    parts, notes = tables_of(path, KEY, COLUMNS, least=2).read(_listed)
    return np.vstack(parts), notes
