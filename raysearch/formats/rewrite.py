"""Copy a data file with signals taken out of its TDI channels, and all else as it was."""

import shutil
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from raysearch.common import Array, DataError, log
from raysearch.formats import processed
from raysearch.formats.channels import channel_sets
from raysearch.formats.containers import datasets_in, groups_of, kind_of
from raysearch.formats.stream import Part, Recording
from raysearch.formats.times import BLOCK
from raysearch.physics.response import AET_FROM_XYZ

AGREES = 1e-3  # A and E beside X, Y and Z must be ours to this share of their size
OBSERVED = "obs/tdi"  # which an LDC file is read by, if it has that

Signals = Callable[[int, int], Array]  # from a count of samples and the first of them to A, E and T


class Stored(NamedTuple):
    """One channel: an array, or a column of one."""

    array: Any
    column: str | int | None = None

    def _within(self, block: Array) -> Array:
        if isinstance(self.column, int):
            return block[:, self.column]
        return block[self.column] if self.column else block

    def read(self, rows: slice) -> Array:
        return np.ravel(self._within(self.array[rows]))

    def add(self, rows: slice, change: Array) -> None:
        block = self.array[rows]
        own = self._within(block)
        own += change.reshape(own.shape)
        self.array[rows] = block


@contextmanager
def _copied(original: Path, copy: Path) -> Iterator[MutableMapping[str, Any]]:
    """The copy's arrays, to be changed in place."""
    if (kind := kind_of(original, "data.path")) == "hdf5":
        shutil.copyfile(original, copy)
        with h5py.File(copy, "r+") as file:
            yield file
        return
    arrays = dict(np.load(original)) if kind == "npz" else {original.stem: np.load(original)}
    yield arrays
    with copy.open("wb") as stream:
        if kind == "npz":
            np.savez(stream, **arrays)
        else:
            np.save(stream, arrays[original.stem])


def _channels(arrays: MutableMapping[str, Any], place: str) -> list[dict[str, Stored]]:
    """Each set of channels there. The first is the one that is read."""
    every = datasets_in(arrays) if isinstance(arrays, h5py.File) else arrays
    group = None if place in every else groups_of(every).get(place)
    if place == processed.GROUP and isinstance(arrays, h5py.File) and processed.segments_of(arrays):
        group = processed.joined(arrays)
    if group:
        return [{c: Stored(group[n]) for c, n in own.items()} for own in channel_sets(group)]
    table = arrays[place]
    if isinstance(table, h5py.Group):  # it is reached by a link
        return []
    if not table.dtype.names:  # Radler's t, X, Y, Z
        return [{c: Stored(table, 1 + i) for i, c in enumerate("XYZ")}]
    return [
        {c: Stored(table, n) for c, n in own.items()} for own in channel_sets(table.dtype.names)
    ]


def _check_writable(sets: list[dict[str, Stored]], part: Part, copy: Path) -> None:
    stored = [each for own in sets for each in own.values()]
    datasets = [
        d
        for each in stored
        for d in getattr(each.array, "pieces", [each.array])
        if isinstance(d, h5py.Dataset)
    ]
    is_whole = bool(sets) and "".join(sets[0]) == part.channels
    if not is_whole or any(
        d.is_virtual or d.external or not copy.samefile(d.file.filename) for d in datasets
    ):
        raise DataError(f"{part.label} is a link to other data, which a residual would overwrite")
    if any(each.read(slice(0, 1)).dtype.kind != "f" for each in stored):
        raise DataError(f"{part.label} holds whole numbers, in which a residual cannot be written")


def _to_change(sets: list[dict[str, Stored]], part: Part) -> dict[str, Stored]:
    """The channels that are read, and any A, E and T that are stored beside X, Y and Z."""
    read, *others = sets
    if "X" not in read or not others:
        return read
    rows = slice(0, min(part.size, BLOCK))
    ours = (AET_FROM_XYZ @ np.array([read[c].read(rows) for c in "XYZ"], float))[:2]
    theirs = np.array([others[0][c].read(rows) for c in "AE"], float)
    if np.nansum((ours - theirs) ** 2) <= AGREES**2 * np.nansum(ours**2):
        return read | others[0]
    log.warning(
        "%s: its A and E are not (Z - X) / √2 and (X - 2Y + Z) / √6, and are left as they were",
        part.label,
    )
    return read


def write_less(recording: Recording, original: Path, copy: Path, signals: Signals) -> None:
    """`original` holds the recording's first part. In the copy, that is the sum of them all.

    Gaps stay as they were stored. A gap of a later part becomes NaN.
    """
    (first, *others), grid = recording.parts, recording.grid
    with _copied(original, copy) as arrays:
        place = first.place
        if others and place != "tdis" and isinstance(arrays, h5py.File):
            arrays.copy(place, place := OBSERVED)  # an LDC file keeps its parts
        _check_writable(sets := _channels(arrays, place), first, copy)
        channels = _to_change(sets, first)
        streams = [part.blocks(grid, BLOCK) for part in recording.parts]
        for n, (rows, present) in enumerate(first.rows(grid, BLOCK)):
            own, *rest = map(next, streams)
            added = sum(rest, np.zeros_like(own))
            is_gap = ~np.isfinite(own).all(axis=0) | ~(own + added).any(axis=0)
            change = np.where(is_gap, 0, added - signals(len(present), n * BLOCK))[:, present]
            changes = dict(zip("AETXYZ", [*change, *AET_FROM_XYZ.T @ change], strict=True))
            for name, stored in channels.items():
                stored.add(rows, first.unit * changes[name])
