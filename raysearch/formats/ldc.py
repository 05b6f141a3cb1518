"""LISA Data Challenge files: the Radler, Sangria, Spritz and Yorsh layouts."""

import re
from dataclasses import replace

import h5py

from raysearch.common import DataError
from raysearch.formats.channels import table_part
from raysearch.formats.containers import text_of
from raysearch.formats.stream import Part, Recording
from raysearch.physics.constants import ARM, C
from raysearch.physics.orbits import AnalyticOrbits

RADLER = "H5LISA/PreProcess/TDIdata"
ANALYTIC = re.compile(r"analytic|equal.?arm", re.IGNORECASE)  # the toolbox's names for its own


def parts_of(file: h5py.File) -> list[str]:
    """The datasets whose sum is the data; none if this is not an LDC file."""
    for whole in ("obs/tdi", RADLER):
        if whole in file:
            return [whole]
    sources = [f"noisefree/{name}/tdi" for name in file.get("noisefree", ())]
    return [name for name in ("instnoise/tdi", "confnoise/tdi", *sources) if name in file]


def _part(file: h5py.File, name: str) -> Part:
    table, label = file[name], f"{file.filename}: {name}"
    if name == RADLER and table.shape[1:] == (4,) and len(table) > 1:  # t, X, Y, Z, unnamed
        return Part(label, "XYZ", len(table), lambda r: table[r][:, 1:].T, lambda r: table[r][:, 0])
    return table_part(table, label)


def recording(file: h5py.File) -> Recording:
    names = parts_of(file)
    parts = [replace(_part(file, name), place=name) for name in names]
    layout = (
        names[0] if names[0] in ("obs/tdi", RADLER) else f"Yorsh layout, {len(parts)} parts summed"
    )
    return Recording(parts, parts[0].grid, f"{file.filename} (LDC, {layout})", catalogue_time=0.0)


def _setting(file: h5py.File, key: str) -> str:
    groups = [file[name] for name in ("obs/config", "instru/config", "config") if name in file]
    for group in filter(lambda each: isinstance(each, h5py.Group), [*groups, file]):
        if isinstance(group.get(key), h5py.Dataset):
            return text_of(group[key][()])
        if key in group.attrs:
            return text_of(group.attrs[key])
    return ""


def other_orbits(file: h5py.File) -> str | None:
    """The setting by which the file says that its orbits are not the analytic ones."""
    for key in ("orbit_type", "orbit_file", "orbits"):
        if value := _setting(file, key):
            return None if ANALYTIC.match(value) else f"{key} = {value}"
    return None


def analytic_orbits(file: h5py.File, start: float) -> AnalyticOrbits:
    """With the file's settings."""
    defaults = {"nominal_arm_length": ARM * C, "initial_position": 0.0, "initial_rotation": 0.0}
    try:
        arm, position, rotation = (float(_setting(file, k) or v) for k, v in defaults.items())
    except ValueError as error:
        raise DataError(
            f"{file.filename}: its orbits' settings are no numbers ({error})"
        ) from error
    if not 0.1 * ARM < arm / C < 10 * ARM:
        raise DataError(f"{file.filename}: nominal_arm_length = {arm:g} is not in metres")
    return AnalyticOrbits(start, arm / C, position, rotation)
