"""Lists of sources, to simulate or to score a finished search against."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError, locate
from raysearch.families.chirp import ECCENTRIC_DECAY
from raysearch.families.eccentric import MOST_ECCENTRICITY
from raysearch.families.inspiral import decaying
from raysearch.families.source import Source
from raysearch.formats import frames
from raysearch.formats.containers import arrays_in, text_of
from raysearch.formats.table import Known, Table, Tables, heading
from raysearch.formats.table_files import tables_in, tables_of
from raysearch.physics.constants import DAY
from raysearch.physics.response import ecliptic_angles

# fmt: off
COLUMNS = {
    "name": Known(None, "name id source sourcename sourceid label"),
    **frames.COLUMNS,
    "f_in": Known("Hz", "fin initialfrequency gw22frequencyssbframe f0 fgw f22 fstart frequency"),
    "eccentricity": Known("", "eccentricity initialeccentricity e0 ecc ecc0 ein e"),
    "longitude": Known("rad", "longitude eclipticlongitude lambda lamda lam lon"),
    "latitude": Known("rad", "latitude eclipticlatitude beta lat"),
    "ra": Known("rad", "rightascension ra"),
    "dec": Known("rad", "declination dec"),
    "inclination": Known("rad", "inclination inclinationangle iota incl inc thetajn"),
    "polarisation": Known("rad", "polarisation polarization polarisationangle polarizationangle psi pol"),
    "spin1": Known("", "spin1 primaryspincompz chi1 chi1z spin1z s1z"),
    "spin2": Known("", "spin2 secondaryspincompz chi2 chi2z spin2z s2z"),
    "spin": Known("", "spin chieff"),
    "phase": Known("rad", "phase initialphase phi0"),
    "anomaly": Known("rad", "anomaly meananomaly meanperano"),
    "reference_time": Known("s", "referencetime timereferencessbframe tref epoch"),
}
# fmt: on
REQUIRED = ("f_in", "inclination", "polarisation", "distance")
LIMITS = {
    "chirp_mass": (0.1, 1000, "solar masses"),
    "f_in": (1e-4, 0.1, "Hz"),
    "mass_ratio": (0.01, 1, ""),
    "eccentricity": (0, MOST_ECCENTRICITY, ""),
    "longitude": (-2 * np.pi, 2 * np.pi, "radians"),
    "ra": (-2 * np.pi, 2 * np.pi, "radians"),
    "latitude": (-np.pi / 2, np.pi / 2, "radians"),
    "dec": (-np.pi / 2, np.pi / 2, "radians"),
    "inclination": (0, np.pi, "radians"),
    "polarisation": (-2 * np.pi, 2 * np.pi, "radians"),
    "distance": (1e-4, 1e6, "Mpc"),
    "spin1": (-1, 1, ""),
    "spin2": (-1, 1, ""),
}
TOP = 0.1  # Hz: a source above this has left the band


class Catalogue(NamedTuple):
    sources: list[Source]  # at the first sample
    notes: list[str]


def check_limits(values: dict[str, float], where: str, limits: dict = LIMITS) -> None:
    for key, (low, high, unit) in limits.items():
        if key in values and not low - 1e-4 * abs(low) <= values[key] <= high * 1.0001:
            raise DataError(f"{where}: {key} = {values[key]:g} is not {low:g} to {high:g} {unit}")


def _values(table: Table) -> dict[str, Array]:
    """The columns that are used. Where two say the same, one is left alone."""

    def either(*choices: tuple[str, ...]) -> tuple[str, ...]:
        return next((keys for keys in choices if all(key in table for key in keys)), choices[-1])

    sky = either(("longitude", "latitude"), ("ra", "dec"), ("longitude", "latitude"))
    if all(key in table for key in ("ra", "dec", "polarisation")):  # Mojito's angle is equatorial
        sky = ("ra", "dec") if "angle" in table.title("polarisation").lower() else sky
    table.require((*sky, *REQUIRED))
    masses = frames.read_masses(table, bodies_first=True)
    values = {
        "chirp_mass": masses.redshifted(table),
        "mass_ratio": masses.ratio,
        "distance": masses.distance,
    }
    spins = [key for key in ("spin1", "spin2") if key in table] or ["spin"]
    keys = (*sky, *REQUIRED, *spins, "eccentricity", "phase", "anomaly", "reference_time")
    return {key: table.numbers(key) for key in keys if key in table} | {
        k: v for k, v in values.items() if v is not None
    }


def _source(name: str, values: dict[str, float], where: str) -> Source:
    if "spin" in values:
        values["spin1"] = values["spin2"] = values.pop("spin")
    if values.get("mass_ratio", 1) > 1:
        spins = {"spin1": values.get("spin2", 0.0), "spin2": values.get("spin1", 0.0)}
        values |= spins | {"mass_ratio": 1 / values["mass_ratio"]}
    check_limits(values, where)
    if "ra" in values:
        angles = ecliptic_angles(values.pop("ra"), values.pop("dec"), values["polarisation"])
        values |= zip(("longitude", "latitude", "polarisation"), angles, strict=True)
    return Source(name, **values)


def _has_left(source: Source, seconds: float) -> bool:
    if source.has_harmonics:
        return source.orbit.later(seconds)[0].f_in >= TOP
    return seconds >= source.binary.time_at(TOP)


def _later(source: Source, seconds: float) -> Source:
    """The same source, with that time as its start."""
    if source.has_harmonics:
        orbit, turned = source.orbit.later(seconds)
        f, e, anomaly = float(orbit.f_in), float(orbit.eccentricity), orbit.anomaly % (2 * np.pi)
        phase = (source.phase - turned) % (2 * np.pi)
        return replace(source, f_in=f, eccentricity=e, anomaly=float(anomaly), phase=float(phase))
    track = source.binary.track(seconds)
    e2 = later = decaying(source.eccentricity**2) * (track.f / source.f_in) ** (ECCENTRIC_DECAY / 3)
    for _ in range(8 * bool(later)):
        e2 *= (later / decaying(e2)) ** 0.9
    return replace(
        source,
        f_in=float(track.f),
        eccentricity=float(np.sqrt(e2)),
        phase=float(source.phase - track.phase / 2) % (2 * np.pi),
    )


def _catalogue(tables: Tables, start: float, default_time: float) -> Catalogue:
    sources: list[Source] = []
    gone: list[str] = []

    def add(table: Table) -> None:
        columns, names = _values(table), table.cells("name") if "name" in table else None
        is_ours = getattr(heading(table.title("f_in"), COLUMNS), "rank", None) == 0
        assumed = start if is_ours else default_time
        times = columns.pop("reference_time", None)
        for row, time in enumerate(np.full(len(table), assumed) if times is None else times):
            name = text_of(names[row]) if names is not None else ""
            name = name or f"source{len(sources) + len(gone) + 1}"
            values = {key: float(column[row]) for key, column in columns.items()}
            source = _source(name, values, table.place(row))
            if time != start and _has_left(source, start - time):
                gone.append(source.name)
                continue
            sources.append(source if time == start else _later(source, start - time))
            if sources[-1].has_harmonics:
                check_limits({"eccentricity": sources[-1].eccentricity}, table.place(row))
        if times is None and start != 0:
            table.notes.append(
                f"{table.label} states no reference time, and the data start at t = {start:.10g} s. "
                f"Its frequencies are taken to hold at t = {assumed:.10g} s; a column "
                "reference_time sets another."
            )
        elif times is not None and (far := np.abs(times - start).max(initial=0)) > DAY:
            table.notes.append(
                f"{table.label}: its sources are evolved by up to {far / DAY:.4g} days, from their "
                f"reference time to the first sample at t = {start:.10g} s."
            )

    notes = tables.read(add)[1]
    if gone:
        notes.append(
            f"These known sources leave the band before the data start: {', '.join(gone)}."
        )
    return Catalogue(sources, notes)


def read_catalogue(path: str | Path, start: float = 0.0, default_time: float = 0.0) -> Catalogue:
    """For data whose first sample is at `start`, and whose layout has the `default_time`."""
    return _catalogue(tables_of(path, "data.catalogue", COLUMNS, least=4), start, default_time)


def yorsh_catalogue() -> list[Source]:
    return read_catalogue(locate("conf/catalogue/yorsh.csv")).sources


def catalogue_in(path: str | Path, start: float) -> list[Source]:
    """The stellar-mass binaries that an LDC file lists, for its time 0."""
    with arrays_in(path, "data.path") as arrays:
        own = {
            k: a for k, a in arrays.items() if k == "sky/cat" or k.startswith("H5LISA/GWSources")
        }
        tables = list(tables_in(own, str(path), COLUMNS, least=4))
    return _catalogue(
        Tables(t for t in tables if all(key in t for key in REQUIRED)), start, 0.0
    ).sources
