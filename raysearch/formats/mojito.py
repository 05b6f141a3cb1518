"""Mojito L1 files, and the numerical orbits in those and in lisaorbits files."""

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.series import BLOCK, Series, check_size, usable
from raysearch.physics.constants import AU, DAY, C
from raysearch.physics.orbits import (
    ECLIPTIC_FROM_EQUATORIAL,
    AnalyticOrbits,
    Orbits,
    SampledOrbits,
)
from raysearch.physics.response import AET_FROM_XYZ

ORBIT_STEP = DAY / 2  # orbits are thinned to about this: a cubic through it is good to metres


def _sampling(group: h5py.Group) -> tuple[float, float, int]:
    attrs = group["sampling"].attrs
    return float(attrs["t0"]), float(attrs["dt"]), int(attrs["size"])


def _add_brick(file: h5py.File, aet: Array, good: Array) -> None:
    tdis = file["tdis"]
    names = next((n for n in (("X2", "Y2", "Z2"), ("A2", "E2", "T2")) if set(n) <= set(tdis)), ())
    if not names:
        raise DataError(f"{file.filename}: tdis has neither X2, Y2, Z2 nor A2, E2, T2")
    if "laser_frequency" not in file.attrs:
        raise DataError(f"{file.filename}: no laser_frequency to convert its TDI from Hz")
    if any(tdis[name].size != len(good) for name in names):
        raise DataError(f"{file.filename}: tdis/sampling gives another size than the datasets")
    for begin in range(0, len(good), BLOCK):
        block = slice(begin, begin + BLOCK)
        values = np.stack([np.ravel(tdis[name][block]) for name in names]).astype(float)
        values /= float(file.attrs["laser_frequency"])
        aet[:, block] += AET_FROM_XYZ @ values if names[0] == "X2" else values
        if "tdi_flags" in tdis:
            good[block] &= np.ravel(tdis["tdi_flags"][block]) == 0


def read(files: list[h5py.File]) -> Series:
    """Sum the bricks' TDI series and join their flags."""
    start, dt, n = _sampling(files[0]["tdis"])
    check_size(n, dt, files[0].filename)
    aet, good = np.zeros((3, n)), np.ones(n, bool)
    for file in files:
        other = _sampling(file["tdis"])
        if other[1:] != (dt, n) or abs(other[0] - start) > dt / 1000:
            raise DataError(
                f"{file.filename} has (t0, dt, size) = {other}, but {files[0].filename} has "
                f"{(start, dt, n)}: bricks must share their sampling"
            )
        _add_brick(file, aet, good)
    with_orbits = [file for file in files if "orbits/sc_position_1" in file]
    # Without any, the placeholder below is refused or replaced by `files.read_series`.
    orbits = read_orbits(with_orbits[0], start, n * dt) if with_orbits else AnalyticOrbits(start)
    origin = " + ".join(file.filename for file in files) + " (Mojito L1)"
    return Series(aet, good & usable(aet), dt, orbits, origin, 2, start)


def read_orbits(file: h5py.File, start: float, duration: float) -> Orbits:
    """The orbits that cover `duration` seconds from the file time `start`."""
    if "orbits/sc_position_1" in file:
        t0, dt, _ = _sampling(file["orbits"])
        x = np.stack([file[f"orbits/sc_position_{i}"][()] for i in (1, 2, 3)], axis=1)
    elif "tcb/x" in file:
        t0, dt, x = float(file.attrs["t0"]), float(file.attrs["dt"]), file["tcb/x"][()]
    else:
        raise DataError(f"{file.filename} holds neither orbits/sc_position_1 nor tcb/x")
    t = t0 - start + dt * np.arange(len(x))
    if len(t) < 4 or t[0] > dt or t[-1] < duration - dt:
        raise DataError(
            f"{file.filename}: the orbits cover t = {t0:.0f} to {t[-1] + start:.0f} s, "
            f"but the data run from {start:.0f} to {start + duration:.0f} s"
        )
    radius = np.linalg.norm(x, axis=-1)
    if not (np.abs(radius / AU - 1) < 0.5).all():
        raise DataError(f"{file.filename}: the positions are not in metres from the barycentre")
    # Old lisaorbits files use ecliptic axes. LISA keeps within a degree of that plane, so the
    # right choice is the one that leaves the orbit flat.
    x = min(x @ ECLIPTIC_FROM_EQUATORIAL.T, x, key=lambda axes: np.abs(axes[..., 2].mean(1)).max())
    thin = max(1, min(int(ORBIT_STEP / dt), len(t) // 16))
    keep = np.unique(np.r_[0 : len(t) : thin, len(t) - 1])
    return SampledOrbits(t[keep], x[keep] / C)
