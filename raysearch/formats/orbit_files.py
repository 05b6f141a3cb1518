"""Numerical orbits, from the files of Mojito, mojito-processor and lisaorbits 1 to 3."""

import re

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.containers import Arrays
from raysearch.formats.mojito import sampling
from raysearch.formats.times import Grid
from raysearch.physics.constants import AU, DAY, C
from raysearch.physics.orbits import ECLIPTIC_FROM_EQUATORIAL, Orbits, SampledOrbits

MOJITO, PROCESSED = "orbits/sc_position_1", "raw/orbits/sc_position_1"
LISAORBITS, LISAORBITS_1 = "tcb/x", "tcb/sc_1"
LAYOUTS = MOJITO, PROCESSED, LISAORBITS, LISAORBITS_1
ORBIT_STEP = DAY / 2  # orbits are thinned to about this: a cubic through it is good to metres
LIKE_ORBITS = re.compile(
    r"orbit(?!al)|ephemer|spacecraft|(^|[\W_])(sc_?(pos|\d)|positions?\b|ltts?\b)", re.IGNORECASE
)


def has_orbits(file: h5py.File) -> bool:
    return any(name in file for name in LAYOUTS)


def like_orbits(arrays: Arrays) -> str | None:
    """The name of an array, or of a column, that may hold orbits in a layout that is not known."""
    for name, array in arrays.items():
        names = [name, *(f"{name}/{column}" for column in array.dtype.names or ())]
        if (
            array.size > 3
            and array.dtype.kind in "fV"
            and (found := [*filter(LIKE_ORBITS.search, names)])
        ):
            return found[0]
    return None


def _samples(file: h5py.File) -> tuple[Array, Array]:
    """Times on the file's clock, and positions (time, spacecraft, axis)."""
    for group in (file[name].parent for name in (MOJITO, PROCESSED) if name in file):
        x = np.stack([group[f"sc_position_{i}"][()] for i in (1, 2, 3)], axis=1)
        if "times" in group:
            return group["times"][()], x
        t0, dt, _ = sampling(group)
        return t0 + dt * np.arange(len(x)), x
    if LISAORBITS in file:
        x = file[LISAORBITS][()]
    elif LISAORBITS_1 in file:
        x = np.array([[file[f"tcb/sc_{i}"][axis] for axis in "xyz"] for i in (1, 2, 3)])
        x = x.transpose(2, 0, 1)
    else:
        raise DataError(f"{file.filename} holds no orbits: none of {', '.join(LAYOUTS)}")
    if "tcb/t" in file:
        return file["tcb/t"][()], x
    return float(file.attrs["t0"]) + float(file.attrs["dt"]) * np.arange(len(x)), x


def read_orbits(file: h5py.File, grid: Grid) -> Orbits:
    """Those that cover the data."""
    times, x = _samples(file)
    t, duration = times - grid.start, grid.size * grid.dt
    if len(t) < 4 or x.shape != (len(t), 3, 3) or not (np.diff(t) > 0).all():
        raise DataError(f"{file.filename}: the orbits need four or more samples, in order of time")
    dt = float(np.median(np.diff(times)))
    if t[0] > dt or t[-1] < duration - dt:
        raise DataError(
            f"{file.filename}: the orbits cover t = {times[0]:.0f} to {times[-1]:.0f} s, "
            f"but the data run from {grid.start:.0f} to {grid.start + duration:.0f} s"
        )
    if not (np.abs(np.linalg.norm(x, axis=-1) / AU - 1) < 0.5).all():
        raise DataError(f"{file.filename}: the positions are not in metres from the barycentre")
    # Old lisaorbits files use ecliptic axes. LISA keeps within a degree of that plane, so the
    # right choice is the one that leaves the orbit flat.
    x = min(x @ ECLIPTIC_FROM_EQUATORIAL.T, x, key=lambda axes: np.abs(axes[..., 2].mean(1)).max())
    thin = max(1, min(int(ORBIT_STEP / dt + 1e-6), len(t) // 16))
    keep = np.unique(np.r_[0 : len(t) : thin, len(t) - 1])
    return SampledOrbits(t[keep], x[keep] / C)
