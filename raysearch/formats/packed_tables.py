"""Tables that pandas and popsummary pack into arrays of several dimensions in HDF5."""

import pickletools
from collections.abc import Iterator
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.formats.containers import Arrays, groups_of, text_of

DRAWS = "posterior/fair_population_draws"  # popsummary's: (draw, hyperparameter sample, parameter)

Packed = list[tuple[str, str, Array]]  # each column's title, unit and values


def _texts_in(pickled: Any) -> list[str]:
    """Those of a pickle, which is only taken apart and never run."""
    return [value for _, value, _ in pickletools.genops(bytes(pickled)) if isinstance(value, str)]


def _fixed(group: Arrays) -> Packed:
    """pandas' default format. Columns of text are pickled, and are left blank."""
    columns, count = [], len(group["axis1"]) if "axis1" in group else 0
    for name in (name for name in group if name.startswith("block") and name.endswith("_items")):
        titles, block = [*map(text_of, group[name][()])], group[name.replace("items", "values")]
        values = (
            block[()]
            if block.dtype.kind in "fiub" and block.ndim == 2
            else np.full((count, len(titles)), "")
        )
        columns += [(title, "", own) for title, own in zip(titles, values.T, strict=True)]
    return columns


def _appendable(table: Any) -> Packed:
    """pandas' `format="table"`."""
    rows, columns = table[()], []
    for field in table.dtype.names[1:]:  # the first is the index
        values = rows[field].reshape(len(rows), -1).T
        titles = _texts_in(table.attrs[f"{field}_kind"])
        columns += [(title, "", own) for title, own in zip(titles, values, strict=True)]
    return columns


def _draws(draws: Any) -> Packed:
    titles = [*map(text_of, draws.file.attrs["event_parameters"])]
    units = [*map(text_of, draws.file.attrs.get("event_parameter_units", [""] * len(titles)))]
    return list(zip(titles, units, draws[()].reshape(-1, len(titles)).T, strict=True))


def packed_tables(arrays: Arrays) -> Iterator[tuple[str, Packed]]:
    """Each with the path of its group or array."""
    for name, group in groups_of(arrays).items():
        if "block0_items" in group:
            yield name, _fixed(group)
        elif "table" in group and "index_kind" in group["table"].attrs:
            yield f"{name}/table", _appendable(group["table"])
    if DRAWS in arrays:
        yield DRAWS, _draws(arrays[DRAWS])
