"""TDI channels that a file names: the columns of a table, or arrays side by side as gwpy's are."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.containers import Arrays, groups_of, text_of, unit_of
from raysearch.formats.stream import CHANNELS, Part, Recording
from raysearch.formats.times import Grid, Rows
from raysearch.formats.units import conversion

DECORATION = re.compile(r"^(\w+:)?(tdi[-_ ]?)?|[-_]?[12]$", re.IGNORECASE)  # as in LISA:TDI-X2
WANTED = "the columns t, X, Y, Z or t, A, E and optionally T"


def _time_in(names: Collection[str]) -> str | None:
    time = next((name for name in names if name.lower() in ("time", "times")), None)
    return "t" if "t" in names and not (time and "a" in names) else time


def channel_sets(names: Collection[str]) -> list[dict[str, str]]:
    """For each whole set of CHANNELS among these names, in that order: the name of each channel."""
    plain = {DECORATION.sub("", n).upper(): n for n in sorted(names) if n != _time_in(names)}
    return [{c: plain[c] for c in own} for own in CHANNELS if set(own) <= set(plain)]


def _sorted_out(names: Collection[str]) -> tuple[str | None, dict[str, str]]:
    """The name of the times, and those of the channels to read; none if these are not TDI."""
    return _time_in(names), next(iter(channel_sets(names)), {})


def _check_numbers(label: str, name: str, dtype: np.dtype, shape: tuple[int, ...]) -> None:
    if dtype.kind not in "fiu" or shape[1:] not in ((), (1,)) or np.prod(shape) < 2:
        raise DataError(
            f"{label}: {name} must be a series of real numbers in time, not {dtype} of shape {shape}"
        )


def _seconds(unit: str, label: str) -> float:
    if (factor := conversion(unit, "s")) is None:
        raise DataError(f"{label}: its times are in '{unit}', which is no unit of time")
    return factor


def _stated_grid(stated: Mapping[str, Any], size: int, label: str) -> Grid:
    """From t0 and dt, or gwpy's x0, dx and xunit."""
    start, step = ("x0", "dx") if "dx" in stated else ("t0", "dt")
    if step not in stated:
        raise DataError(f"{label} has neither times t nor a cadence dt")
    unit = _seconds(text_of(stated.get("xunit", "")), label)
    try:
        t0, dt = (unit * float(np.ravel(stated.get(key, 0))[0]) for key in (start, step))
    except ValueError as error:
        raise DataError(f"{label}: {start} and {step} must be numbers ({error})") from error
    return Grid(t0, dt, size)


def table_part(table: Any, label: str) -> Part:
    """Of a dataset with named columns, of shape (N,) or (N, 1)."""
    names = getattr(getattr(table, "dtype", None), "names", None) or ()
    time, channels = _sorted_out(names)
    if not channels:
        raise DataError(
            f"{label} must be a table with {WANTED} (found: {', '.join(names) or 'none'})"
        )
    for name in filter(None, [time, *channels.values()]):
        _check_numbers(label, name, table.dtype[name], table.shape)

    def values(rows: slice) -> Array:
        read = table[rows].reshape(-1)
        return np.stack([read[name] for name in channels.values()])

    def times(rows: slice) -> Array:
        if time:
            return table[rows].reshape(-1)[time]
        grid = _stated_grid(table.attrs, table.size, label)
        return grid.start + grid.dt * np.arange(rows.start, rows.stop)

    return Part(label, "".join(channels), table.size, values, times)


def arrays_part(arrays: Arrays, label: str) -> Part:
    """Of one array for each channel, with an array of times or a stated cadence."""
    time, channels = _sorted_out(arrays)
    columns = [arrays[name] for name in channels.values()]
    names = list(filter(None, [time, *channels.values()]))
    size = arrays[names[0]].size
    for name in names:
        _check_numbers(label, name, arrays[name].dtype, arrays[name].shape)
        if arrays[name].size != size:
            count = arrays[name].size
            raise DataError(f"{label}: {name} has {count} samples, but {names[0]} has {size}")

    def values(rows: slice) -> Array:
        return np.stack([np.ravel(column[rows]) for column in columns])

    return Part(label, "".join(channels), size, values, _times(arrays, time, columns, label))


def _times(arrays: Arrays, time: str | None, columns: list[Any], label: str) -> Rows | Grid:
    if time:
        unit = _seconds(unit_of(arrays[time]) if hasattr(arrays[time], "attrs") else "", label)
        return lambda rows: unit * np.ravel(arrays[time][rows])
    shared = dict(columns[0].parent.attrs) if hasattr(columns[0], "parent") else {}
    shared |= {name: arrays[name][()] for name in ("t0", "dt") if name in arrays}
    grids = {_stated_grid(shared | dict(each.attrs), each.size, label) for each in columns}
    if len(grids) > 1:
        raise DataError(f"{label}: its channels differ in their start or cadence")
    return grids.pop()


def find_channels(arrays: Arrays, path: str) -> Recording:
    """The one set of channels in a file of no known layout."""
    tables = [name for name, a in arrays.items() if _sorted_out(a.dtype.names or ())[1]]
    groups = {name: g for name, g in groups_of(arrays).items() if _sorted_out(g)[1]}
    if len(places := [*tables, *groups]) > 1:
        raise DataError(f"data.path: {path} holds several TDI series: {', '.join(places)}")
    if not places:
        raise DataError(
            f"data.path: {path} is not an LDC or Mojito file, and has no arrays or table with "
            f"{WANTED} (it holds: {', '.join(list(arrays)[:12]) or 'nothing'})"
        )
    label = f"{path}: {places[0]}" if places[0] else path
    part = table_part(arrays[tables[0]], label) if tables else arrays_part(groups[places[0]], label)
    return Recording(
        [replace(part, place=places[0])],
        part.grid,
        f"{label} (channels {', '.join(part.channels)})",
    )
