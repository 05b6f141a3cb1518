"""Lists of sources, to simulate or to score a finished search against."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import DataError, locate
from raysearch.formats.files import opened
from raysearch.formats.text import normalise, read_table
from raysearch.physics.source import Source

COLUMNS = {normalise(field.name): field.name for field in fields(Source)} | {
    "mass1": "mass1",
    "mass2": "mass2",
    "initialfrequency": "f_in",
    "initialphase": "phase",
    "initialeccentricity": "eccentricity",
    "eclipticlongitude": "longitude",
    "eclipticlatitude": "latitude",
    "polarization": "polarisation",
    "luminositydistance": "distance",
}
REQUIRED = ("f_in", "longitude", "latitude", "inclination", "polarisation", "distance")
LIMITS = {
    "chirp_mass": (0.1, 200, "solar masses"),
    "f_in": (1e-4, 0.1, "Hz"),
    "mass_ratio": (0.01, 1, ""),
    "eccentricity": (0, 0.1, ""),
    "longitude": (-2 * np.pi, 2 * np.pi, "radians"),
    "latitude": (-np.pi / 2, np.pi / 2, "radians"),
    "inclination": (0, np.pi, "radians"),
    "polarisation": (-2 * np.pi, 2 * np.pi, "radians"),
    "distance": (1e-4, 1e6, "Mpc"),
    "spin1": (-1, 1, ""),
    "spin2": (-1, 1, ""),
}


def check_limits(values: dict[str, float], where: str) -> None:
    for key, (low, high, unit) in LIMITS.items():
        if key in values and not low - 1e-4 * abs(low) <= values[key] <= high * 1.0001:
            raise DataError(f"{where}: {key} = {values[key]:g} is not {low:g} to {high:g} {unit}")


def _source(name: str, values: dict[str, float], where: str) -> Source:
    if "mass1" in values and "mass2" in values:
        m1, m2 = values["mass1"], values["mass2"]
        if min(m1, m2) <= 0:
            raise DataError(f"{where}: the masses must be positive")
        values |= {"chirp_mass": (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2, "mass_ratio": m2 / m1}
    if missing := [key for key in ("chirp_mass", *REQUIRED) if key not in values]:
        raise DataError(f"{where}: no column for {', '.join(missing)}")
    if values.get("mass_ratio", 1) > 1:
        spins = {"spin1": values.get("spin2", 0.0), "spin2": values.get("spin1", 0.0)}
        values |= spins | {"mass_ratio": 1 / values["mass_ratio"]}
    check_limits(values, where)
    return Source(name, **{k: v for k, v in values.items() if k not in ("mass1", "mass2")})


def read_catalogue(path: str | Path) -> list[Source]:
    """A text table with the LDC's column names or those of `Source`."""
    table = read_table(path, "data.catalogue", COLUMNS, least=4)
    sources = []
    for index, (line, row) in enumerate(table.rows.items(), start=1):
        values = {column: table.number(line, column) for column in row if column != "name"}
        name = row.get("name") or f"source{index}"
        sources.append(_source(name, values, f"{table.label}, line {line}"))
    return sources


def yorsh_catalogue() -> list[Source]:
    return read_catalogue(locate("conf/catalogue/yorsh.csv"))


def catalogue_in(path: str | Path, start: float) -> list[Source]:
    """The stellar-mass binaries that an LDC file lists, with f_in moved to the time `start`."""
    with opened(path, "data.path") as file:
        table: Any = file["sky/cat"][()].reshape(-1) if "sky/cat" in file else np.empty(0)
    columns = {COLUMNS.get(normalise(name)): name for name in table.dtype.names or ()}
    if not set(REQUIRED) <= set(columns):
        return []
    sources = []
    for index, row in enumerate(table, start=1):
        name = row[columns["name"]] if "name" in columns else f"source{index}"
        name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        values = {key: float(row[c]) for key, c in columns.items() if key and key != "name"}
        source = _source(name, values, f"{path}: sky/cat, row {index}")
        sources.append(replace(source, f_in=float(source.binary.frequency(start))))
    return sources
