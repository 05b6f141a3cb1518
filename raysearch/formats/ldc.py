"""LISA Data Challenge files: the Sangria, Spritz and Yorsh layouts."""

from collections.abc import Iterator

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.series import BLOCK, Series, check_size, usable
from raysearch.formats.times import check_increasing, grid_indices, grid_of
from raysearch.physics.constants import ARM, C
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import AET_FROM_XYZ


def parts_of(file: h5py.File) -> list[str]:
    """The datasets whose sum is the data; none if this is not an LDC file."""
    if "obs/tdi" in file:
        return ["obs/tdi"]
    sources = [f"noisefree/{name}/tdi" for name in file.get("noisefree", ())]
    return [name for name in ("instnoise/tdi", "confnoise/tdi", *sources) if name in file]


class _Part:
    """One TDI dataset, of shape (N,) or (N, 1), with columns X, Y, Z or A, E, T."""

    def __init__(self, file: h5py.File, name: str) -> None:
        self.dataset, self.label = file[name], f"{file.filename}: {name}"
        names = getattr(getattr(self.dataset, "dtype", None), "names", None) or ()
        self.fields = {field.upper(): field for field in names if field != "t"}
        self.has_time = "t" in names
        self.channels = next((c for c in ("XYZ", "AET") if set(c) <= set(self.fields)), "")
        if not self.channels or self.dataset.shape[1:] not in ((), (1,)) or self.dataset.size < 2:
            raise DataError(
                f"{self.label} must be a table with the columns t, X, Y, Z or t, A, E, T "
                f"(found: {', '.join(names) or 'no columns'})"
            )

    def times(self) -> Array:
        attrs = self.dataset.attrs
        if not self.has_time:
            if "dt" not in attrs:
                raise DataError(f"{self.label} has neither a column t nor an attribute dt")
            return float(attrs.get("t0", 0)) + float(attrs["dt"]) * np.arange(self.dataset.size)
        t = np.concatenate([rows["t"] for _, rows in self._rows()])
        check_increasing(t, self.label)
        return t

    def _rows(self) -> Iterator[tuple[slice, Array]]:
        for begin in range(0, self.dataset.size, BLOCK):
            block = slice(begin, begin + BLOCK)
            yield block, self.dataset[block].reshape(-1)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for block, rows in self._rows():
            values = np.stack([rows[self.fields[c]] for c in self.channels]).astype(float)
            yield block, AET_FROM_XYZ @ values if self.channels == "XYZ" else values


def _orbits(file: h5py.File, start: float) -> AnalyticOrbits:
    config: h5py.Group = next((file[g] for g in ("obs/config", "instru/config") if g in file), {})

    def setting(key: str, default: float) -> float:
        return float(np.ravel(config[key][()])[0]) if key in config else default

    arm = setting("nominal_arm_length", ARM * C) / C
    if not 0.1 * ARM < arm < 10 * ARM:
        raise DataError(f"{file.filename}: nominal_arm_length = {arm * C:g} is not in metres")
    angles = setting("initial_position", 0.0), setting("initial_rotation", 0.0)
    return AnalyticOrbits(start, arm, *angles)


def read(file: h5py.File) -> Series:
    """Sum the parts. NaN, runs of zeros and missing rows become gaps."""
    parts = [_Part(file, name) for name in parts_of(file)]
    t = parts[0].times()
    start, dt, n = grid_of(t)
    check_size(n, dt, parts[0].label)
    aet, good = np.zeros((3, n)), np.ones(n, bool)
    for part in parts:
        index = grid_indices(t if part is parts[0] else part.times(), start, dt, n, part.label)
        present = np.zeros(n, bool)
        present[index] = True
        good &= present
        for block, values in part.blocks():
            aet[:, block if len(index) == n else index[block]] += values
    layout = "obs/tdi" if "obs/tdi" in file else f"Yorsh layout, {len(parts)} parts summed"
    origin = f"{file.filename} (LDC, {layout})"
    return Series(aet, good & usable(aet), dt, _orbits(file, start), origin, None, start)
