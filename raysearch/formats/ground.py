"""The posterior of a merger seen from the ground: PESummary's, bilby's, PyCBC's or a plain table."""

import gzip
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats import catalogue
from raysearch.formats.containers import kind_of, opened, text_of
from raysearch.formats.table import Column, Known, Table, heading
from raysearch.formats.table_files import read_tables
from raysearch.physics.earth import GPS_RANGE
from raysearch.physics.masses import mass_ratio_of, symmetric_mass_ratio
from raysearch.physics.population import detectable_inclinations
from raysearch.physics.response import ecliptic_position

KEY = "archival.events"
FEWEST, MOST = 10, 4000  # samples; more are thinned
# fmt: off
MASSES = {
    "chirp_mass": "chirpmass mchirp mc", "total_mass": "totalmass mtotal",
    "mass1": "mass1 m1", "mass2": "mass2 m2",
}
COLUMNS = {
    **{key: Known("solMass", names) for key, names in MASSES.items()},
    **{
        f"{key}_source": Known("solMass", " ".join(f"{name}source src{name}" for name in names.split()))
        for key, names in MASSES.items()
    },
    "mass_ratio": Known("", "massratio q"), "eta": Known("", "symmetricmassratio eta"),
    "chi_eff": Known("", "chieff"),
    **{f"spin{i}": Known("", f"spin{i}z chi{i} s{i}z") for i in "12"},
    **{f"a{i}": Known("", f"a{i} spin{i}a") for i in "12"},
    **{f"tilt{i}": Known("rad", f"tilt{i} spin{i}polar") for i in "12"},
    "ra": Known("rad", "ra rightascension"), "dec": Known("rad", "dec declination"),
    "inclination": Known("rad", "thetajn iota inclination"),
    "distance": Known("Mpc", "luminositydistance distance dist"), "redshift": Known("", "redshift z"),
    "geocent_time": Known("s", "geocenttime tc gps gpstime time"),
    "weight": Known("", "weight weights"), "log_weight": Known("", "logwt logweight"),
}
LIMITS = {
    **{key: (0.01, 1e5, "solar masses") for key in COLUMNS if "mass" in key},
    **dict.fromkeys(("chi_eff", "spin1", "spin2", "a1", "a2"), (-1, 1, "")),
    **dict.fromkeys(("tilt1", "tilt2", "inclination"), (0, 3.1416, "rad")),
    "mass_ratio": (1e-3, 1e3, ""), "eta": (1e-3, 0.2501, ""),
    "ra": (-6.2832, 6.2832, "rad"), "dec": (-1.5708, 1.5708, "rad"),
    "distance": (1e-3, 1e6, "Mpc"), "redshift": (0, 100, ""), "geocent_time": (*GPS_RANGE, "GPS seconds"),
    "weight": (0, np.inf, ""), "log_weight": (-np.inf, np.inf, ""),
}
# fmt: on


class Ground(NamedTuple):
    """Samples of equal weight. Masses are in the detector's frame, and the sky is ecliptic."""

    chirp_mass: Array
    mass_ratio: Array
    spin: Array
    longitude: Array
    latitude: Array
    inclination: Array
    distance: Array  # NaN if the file has none
    gps: Array  # of the merger, at the Earth's centre


def _table(label: str, columns: Mapping[str, Any]) -> Table:
    """Of the known columns. A single value, such as a parameter that was held, is every sample's."""
    try:
        known = {
            name: np.asarray(columns[name], float) for name in columns if heading(name, COLUMNS)
        }
    except (TypeError, ValueError) as error:
        raise DataError(f"{label} has a column that is not of numbers ({error})") from error
    if any(values.ndim > 1 for values in known.values()):
        raise DataError(f"{label} holds a sampler's chains; extract the posterior from them first")
    if len(sizes := {values.size for values in known.values()} - {1}) != 1:
        raise DataError(f"{label}: {'its columns differ in length' if sizes else 'no samples'}")
    size = sizes.pop()
    return Table(label, COLUMNS, [Column(k, "", v * np.ones(size)) for k, v in known.items()])


def _named(samples: Any) -> Mapping[str, Any]:
    """One analysis of a PESummary file."""
    if hasattr(samples, "dtype"):
        return {name: samples[name] for name in samples.dtype.names or ()}
    if "parameter_names" not in samples:
        return samples
    names = [*map(text_of, samples["parameter_names"])]
    return dict(zip(names, zip(*samples["samples"], strict=True), strict=False))


def _analyses(root: Mapping[str, Any], label: str) -> list[Table]:
    """The files also hold priors, injections and raw chains under the same names."""
    groups = {name: root[name] for name in root if isinstance(root[name], Mapping)}
    if found := {n: g["posterior_samples"] for n, g in groups.items() if "posterior_samples" in g}:
        names = [name for name in found if "mixed" in name.lower()] or found
        return [_table(f"{label}: {name}", _named(found[name])) for name in names]
    if "posterior" in groups:
        return [_table(label, groups["posterior"].get("content", groups["posterior"]))]
    if "samples" not in groups:
        return []
    attributes = getattr(root, "attrs", {})
    held = {name: attributes[name] for name in map(text_of, attributes.get("static_params", ()))}
    columns = held | dict(groups["samples"])
    if "tc" not in columns and {"delta_tc", "trigger_time"} <= set(columns):
        columns["tc"] = np.add(columns["delta_tc"], columns["trigger_time"])
    return [_table(label, columns)]


def _tables(path: Path) -> list[Table]:
    kind, label, tables = kind_of(path, KEY), f"{KEY}: {path}", []
    if kind == "hdf5":
        with opened(path, KEY) as file:
            tables = _analyses(file, label)
    elif ".json" in (suffix.lower() for suffix in path.suffixes[-2:]):
        try:
            content = path.read_bytes()
            root = json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)
        except (OSError, ValueError, EOFError) as error:
            raise DataError(f"{label} is not readable JSON ({error})") from error
        root = root if isinstance(root, dict) else {}
        return _analyses(root, label) or [_table(label, root)]
    return tables or read_tables(path, KEY, COLUMNS, least=3)


def _values(table: Table) -> dict[str, Array]:
    if len(table) < FEWEST:
        raise DataError(f"{table.label} has {len(table)} samples; a posterior needs {FEWEST}")
    table.require(("ra", "dec", "geocent_time"))
    values = {key: table.numbers(key) for key in COLUMNS if key in table}
    for key, own in values.items():
        for row in (int(own.argmin()), int(own.argmax())):
            catalogue.check_limits({key: own[row]}, table.place(row), LIMITS)
    return values


def _redshift(values: Mapping[str, Array], label: str) -> Array:
    """By Planck 2015 where it is not given, as in bilby, PESummary and PyCBC."""
    if "redshift" in values:
        return values["redshift"]
    if "distance" not in values:
        raise DataError(f"{label} has masses in the source's frame, but no redshift or distance")
    from astropy.cosmology import Planck15

    z = np.geomspace(1e-7, 100, 1000)
    return np.exp(
        np.interp(
            np.log(values["distance"]), np.log(Planck15.luminosity_distance(z).value), np.log(z)
        )
    )


def _masses(values: Mapping[str, Array], frame: str) -> tuple[Array | None, Array | None]:
    """The chirp mass in this frame, and the mass ratio, as far as they are given."""
    chirp_mass, total, m1, m2 = (values.get(key + frame) for key in MASSES)
    q = m2 / m1 if m1 is not None and m2 is not None else values.get("mass_ratio")
    if q is None and "eta" in values:
        q = mass_ratio_of(values["eta"])
    if q is None:
        return chirp_mass, None
    if total is None and m1 is not None:
        total = m1 * (1 + (np.minimum(q, 1 / q) if m2 is None else q))
    if chirp_mass is None and total is not None:
        chirp_mass = total * symmetric_mass_ratio(q) ** 0.6
    return chirp_mass, q


def _ground(table: Table, rng: np.random.Generator) -> Ground:
    """What is not given is drawn from a broad prior."""
    values, n = _values(table), len(table)
    (mass, q), (at_source, source_q) = _masses(values, ""), _masses(values, "_source")
    if mass is None and at_source is None:
        raise DataError(f"{table.label} has no column for chirp_mass, nor for mass_1 and mass_2")
    mass = at_source * (1 + _redshift(values, table.label)) if mass is None else mass
    q = next(own for own in (q, source_q, rng.uniform(0.1, 1, n)) if own is not None)
    for i in "12":
        if f"a{i}" in values and f"tilt{i}" in values:
            values.setdefault(f"spin{i}", values[f"a{i}"] * np.cos(values[f"tilt{i}"]))
    spin = values.get("chi_eff", rng.uniform(-0.8, 0.8, n))
    if "chi_eff" not in values and "spin1" in values and "spin2" in values:
        second = q if "mass2" in values else np.minimum(q, 1 / q)
        spin = (values["spin1"] + second * values["spin2"]) / (1 + second)
    inclination = values.get("inclination", detectable_inclinations(n, rng))
    sky = ecliptic_position(values["ra"], values["dec"])
    distance = values.get("distance", np.full(n, np.nan))
    ground = mass, np.minimum(q, 1 / q), spin, *sky, inclination, distance, values["geocent_time"]
    logs = values.get("log_weight", np.zeros(n))
    weights = values.get("weight", 1) * np.exp(logs - logs.max())
    if weights.sum() ** 2 < FEWEST * (weights**2).sum() or not weights.any():
        raise DataError(f"{table.label}: its weights leave fewer than {FEWEST} samples")
    chosen = rng.choice(n, MOST, p=weights / weights.sum()) if np.ptp(weights) else np.arange(n)
    return Ground(*(column[chosen] for column in ground))


def read_ground(path: Path) -> tuple[Ground, list[str]]:
    """With notes. Several analyses are pooled, unless some are named as mixed already."""
    rng, tables = np.random.default_rng(0), _tables(path)
    pooled = np.hstack([_ground(table, rng) for table in tables])
    samples = pooled[:, rng.permutation(pooled.shape[1])[:MOST]]
    return Ground(*samples), [note for table in tables for note in table.notes]
