"""The results of a search, and their files. docs/results.md describes the format."""

import io
import json
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.common.text import readable
from raysearch.families.template import PARAMETERS
from raysearch.formats.containers import opened
from raysearch.inference.chances import RANKED
from raysearch.inference.detection import is_detection
from raysearch.record.files import write_bytes, write_csv

FORMAT_VERSION = 2  # a blind search still writes 1, which has no events and is otherwise the same
Columns = dict[str, Array]

CANDIDATE_COLUMNS = (
    *("name", "upsilon", *PARAMETERS, "time_to_merger"),
    *("fap_gumbel", "fap_power_law", "fap_global", "flags", "log_odds", "false_alarms", "p_astro"),
    *("spin", "detection", "extrapolated", "harmonics", "upsilon_joint"),
    *("anomaly", "distance", "phase"),
)
BOUNDS = ("chirp_mass_low", "chirp_mass_high", "f_in_low", "f_in_high")
LIVES = ("life_low", "life_high")  # of a tile that is a strip of its rectangle
TABLES = ("candidates", "tiles", "left_out", "sources", "data")
OPTIONAL = "galactic_binaries", "given_up", "events", "other_chirps"  # these are often empty
GIVEN_UP = ("start", "end", "f_low", "f_high")
UNITS = {
    "solar mass": (
        *("chirp_mass", "chirp_mass_low", "chirp_mass_high"),
        *("chirp_mass_source", "mass1_source", "mass2_source"),
    ),
    "1 / (Gpc3 yr)": ("rate",),
    "Hz": ("f_in", "f_in_low", "f_in_high", "frequency", "f_low", "f_high", "spectrum_edges"),
    "Hz/s": ("fdot",),
    "rad": (
        *("longitude", "latitude", "inclination", "polarisation", "anomaly", "phase", "sky_error"),
        *("sky_longitude", "sky_latitude", "zoom_longitude", "zoom_latitude"),
    ),
    "s": (
        "time_to_merger",
        "time_to_merger_low",
        "time_to_merger_high",
        "seconds",
        "time",
        "gaps",
        "start",
        "end",
        *LIVES,
    ),
    "Mpc": ("distance", "excluded_distance"),
    "deg2": ("sky_area",),
}


@dataclass(frozen=True, eq=False)
class Results:
    """Tables are dicts of equally long arrays. NaN marks a value that was not computed."""

    about: dict[str, Any]  # the data's origin and duration, notes, failures, the time by stage
    config: dict[str, Any]
    candidates: Columns  # one row per distinct source, the loudest first
    tiles: Columns
    left_out: Columns  # tiles whose sources leave the band within days
    sources: Columns  # the known sources, found or missed; empty if none are known
    data: Columns  # the whitened spectrogram with its axes, the gaps, and the noise by rank
    details: dict[str, Columns] = field(default_factory=dict)  # by candidate name
    posteriors: dict[str, Columns] = field(default_factory=dict)
    galactic_binaries: Columns = field(default_factory=dict)  # those that were subtracted
    given_up: Columns = field(default_factory=dict)  # the times and bands gated or cut out
    events: Columns = field(default_factory=dict)  # of an archival search, which has no tiles
    other_chirps: Columns = field(default_factory=dict)  # the harmonics of what is no binary


def rows(table: Columns) -> list[dict[str, Any]]:
    lists = [column.tolist() for column in table.values()]
    return [dict(zip(table, row, strict=True)) for row in zip(*lists, strict=True)]


def with_verdicts(candidates: Columns) -> Columns:
    """With the column `detection`."""
    verdicts = map(is_detection, candidates["fap_global"], candidates["flags"])
    return candidates | {"detection": np.fromiter(verdicts, bool)}


def _store(group: h5py.Group, columns: Columns) -> None:
    for name, values in columns.items():
        text = values.dtype.kind in "UO"
        kind = h5py.string_dtype() if text else values.dtype
        stored = np.array([readable(each) for each in values.tolist()], kind) if text else values
        dataset = group.create_dataset(name, data=stored, dtype=kind)
        # The errors of known sources are relative, and those of Galactic binaries are not.
        quantity = name.removesuffix("_error") if group.name == "/galactic_binaries" else name
        dataset.attrs["units"] = next((u for u, names in UNITS.items() if quantity in names), "")


def _load(group: h5py.Group) -> Columns:
    return {
        name: np.array(d.asstr()[()], str) if h5py.check_string_dtype(d.dtype) else d[()]
        for name, d in group.items()
    }


def write_results(results: Results, folder: Path) -> None:
    """results.h5 and the CSV files. HDF5 is built in memory: it handles a full disk badly."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION if results.events else 1
        file["about"], file["config"] = json.dumps(results.about), json.dumps(results.config)
        for name in (*TABLES, *OPTIONAL):
            _store(file.create_group(name, track_order=True), getattr(results, name))
        for kind in ("details", "posteriors"):
            group = file.create_group(kind, track_order=True)
            for name, columns in getattr(results, kind).items():
                _store(group.create_group(name, track_order=True), columns)
    write_bytes(folder / "results.h5", image.getvalue())

    listed = {name: results.candidates[name] for name in CANDIDATE_COLUMNS if results.tiles}
    if listed:
        listed |= {
            key: np.where(listed[key], "true", "false") for key in ("detection", "extrapolated")
        }
    tables = {
        "candidates": listed,
        **{name: getattr(results, name) for name in ("tiles", "sources", *OPTIONAL)},
        **{f"posteriors/{name}": samples for name, samples in results.posteriors.items()},
    }
    for name, table in tables.items():
        if table:
            write_csv(folder / f"{name}.csv", table, map(dict.values, rows(table)))


def _complete(candidates: Columns, tiles: Columns, left_out: Columns, *, was_cleaned: bool) -> None:
    """With the columns that earlier releases lacked."""
    for key in (*RANKED, "anomaly", "upsilon_joint", "distance", "phase"):
        candidates.setdefault(key, np.full(len(candidates["name"]), np.nan))
    candidates.setdefault("extrapolated", np.isfinite(candidates["fap_global"]))
    candidates.setdefault("harmonics", np.full(len(candidates["name"]), "2"))
    for table in (candidates, tiles):
        table.setdefault("spin", 0 * table["chirp_mass"])
    for key in ("eccentric", "crowded"):
        tiles.setdefault(key, np.zeros(len(tiles["name"]), bool))
    for table, key in product((tiles, left_out), LIVES):
        table.setdefault(key, np.full(len(table["f_in_low"]), np.nan))
    tiles.setdefault("galaxy_loss", np.where(tiles["crowded"] | was_cleaned, np.nan, 0))


def read_results(path: str | Path) -> Results:
    """From a results.h5, or the folder that holds one."""
    path = Path(path).expanduser()
    path = path / "results.h5" if path.is_dir() else path
    with opened(path, "results") as file:
        version = file.attrs.get("format_version")
        if version is None:
            raise DataError(f"{path} is not a raysearch results file")
        if version > FORMAT_VERSION:
            raise DataError(f"{path} has format {version}, from a newer raysearch: upgrade")
        tables = {
            name: _load(file[name]) for name in (*TABLES, *(n for n in OPTIONAL if n in file))
        }
        if version == 1:
            was_cleaned = bool(tables.get("galactic_binaries"))
            _complete(
                tables["candidates"], tables["tiles"], tables["left_out"], was_cleaned=was_cleaned
            )
        if tables["candidates"] and "detection" not in tables["candidates"]:
            tables["candidates"] = with_verdicts(tables["candidates"])
        return Results(
            {"rate": None} | json.loads(file["about"][()]),
            json.loads(file["config"][()]),
            **tables,
            details={name: _load(group) for name, group in file["details"].items()},
            posteriors={name: _load(group) for name, group in file["posteriors"].items()},
        )
