"""A user's list of gaps."""

from pathlib import Path

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.text import read_table

COLUMNS = (
    dict.fromkeys(("start", "starts", "begin", "tstart", "starttime", "gapstart"), "start")
    | dict.fromkeys(("end", "ends", "stop", "stops", "tend", "endtime", "gapend"), "end")
    | dict.fromkeys(("duration", "durations", "length"), "duration")
)


def read_gap_list(path: str | Path) -> Array:
    """(gap, 2) from a table with the columns start and end, or start and duration."""
    table = read_table(path, "gaps.file", COLUMNS, least=2)
    gaps = []
    for line, row in table.rows.items():
        if "start" not in row:
            raise DataError(f"{table.label} has no column start")
        start = table.number(line, "start")
        end = table.number(line, "end") if "end" in row else start + table.number(line, "duration")
        if end <= start:
            raise DataError(f"{table.label}, line {line}: the gap does not end after it starts")
        gaps.append((start, end))
    return np.reshape(gaps, (-1, 2))
