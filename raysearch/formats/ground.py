"""The posterior of a merger seen from the ground, under the names of any of its tools."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats import catalogue, frames, weights
from raysearch.formats.ground_files import posterior_tables
from raysearch.formats.table import Known, Table
from raysearch.physics.earth import GPS_RANGE
from raysearch.physics.population import detectable_inclinations
from raysearch.physics.response import ecliptic_position

FEWEST, MOST = 10, 4000  # samples; more are thinned
# fmt: off
COLUMNS = {
    **frames.COLUMNS, **weights.COLUMNS,
    "chi_eff": Known("", "chieff"),
    **{f"spin{i}": Known("", f"spin{i}z chi{i} s{i}z") for i in "12"},
    **{f"a{i}": Known("", f"a{i} spin{i}a spin{i}") for i in "12"},
    **{f"tilt{i}": Known("rad", f"tilt{i} spin{i}polar") for i in "12"},
    **{f"cos_tilt{i}": Known("", f"costilt{i}") for i in "12"},
    "ra": Known("rad", "ra rightascension"), "dec": Known("rad", "dec declination"),
    "inclination": Known("rad", "thetajn iota inclination"),
    "cos_inclination": Known("", "costhetajn cosiota cosinclination"),
    "geocent_time": Known("s", "geocenttime tgpsgeocenter tc gps gpstime time"),
}
LIMITS = {
    **dict.fromkeys(("chi_eff", "spin1", "spin2", "a1", "a2", "cos_tilt1", "cos_tilt2", "cos_inclination"), (-1, 1, "")),
    **dict.fromkeys(("tilt1", "tilt2", "inclination"), (0, 3.1416, "rad")),
    "chirp_mass": (0.01, 1e5, "solar masses"), "mass_ratio": (1e-3, 1e3, ""),
    "ra": (-6.2832, 6.2832, "rad"), "dec": (-1.5708, 1.5708, "rad"),
    "distance": (1e-3, 1e6, "Mpc"), "geocent_time": (*GPS_RANGE, "GPS seconds"),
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


def _checked(table: Table, key: str, values: Array | None = None) -> Array:
    """These values, or else the column."""
    values = table.numbers(key) if values is None else values
    for row in (int(values.argmin()), int(values.argmax())):
        catalogue.check_limits({key: values[row]}, table.place(row), LIMITS)
    return values


def _angle(table: Table, key: str) -> Array | None:
    """From its column, or that of its cosine."""
    if key in table:
        return _checked(table, key)
    return np.arccos(_checked(table, f"cos_{key}").clip(-1, 1)) if f"cos_{key}" in table else None


def _aligned_spin(table: Table, body: int) -> Array | None:
    if f"spin{body}" in table:
        return _checked(table, f"spin{body}")
    tilt = _angle(table, f"tilt{body}") if f"a{body}" in table else None
    return None if tilt is None else _checked(table, f"a{body}") * np.cos(tilt)


def _effective_spin(table: Table, ratio: Array) -> Array | None:
    if "chi_eff" in table:
        return _checked(table, "chi_eff")
    first, second = (_aligned_spin(table, body) for body in (1, 2))
    if first is None or second is None:
        return None
    q = ratio if "mass2" in table or "mass2_source" in table else np.minimum(ratio, 1 / ratio)
    return (first + q * second) / (1 + q)


def _times(table: Table, merger_gps: float | None) -> Array:
    if merger_gps is not None:
        return np.full(len(table), merger_gps)
    if "geocent_time" not in table:
        raise table.lacks("geocent_time, which archival.merger_gps can give instead")
    return _checked(table, "geocent_time")


def _ground(table: Table, merger_gps: float | None, rng: np.random.Generator) -> Ground:
    if (n := len(table)) < FEWEST:
        raise DataError(f"{table.label} has {n} samples; a posterior needs {FEWEST}")
    table.require(("ra", "dec"))
    gps, masses = _times(table, merger_gps), frames.read_masses(table)

    def or_else(values: Array | None, prior: Array, name: str) -> Array:
        if values is None:
            table.notes.append(f"{table.label} has no {name}, so that is drawn from a broad prior.")
        return prior if values is None else values

    mass = _checked(table, "chirp_mass", masses.redshifted(table))
    q = _checked(table, "mass_ratio", or_else(masses.ratio, rng.uniform(0.1, 1, n), "mass_ratio"))
    spin = or_else(_effective_spin(table, q), rng.uniform(-0.8, 0.8, n), "chi_eff or aligned spins")
    inclination = or_else(_angle(table, "inclination"), detectable_inclinations(n, rng), "theta_jn")
    sky = ecliptic_position(_checked(table, "ra"), _checked(table, "dec"))
    if masses.distance is None:
        table.notes.append(f"{table.label} has no luminosity_distance, and so no expected SNR.")
    distance = (
        np.full(n, np.nan)
        if masses.distance is None
        else _checked(table, "distance", masses.distance)
    )
    shares = weights.read_weights(table)
    if shares.sum() ** 2 < FEWEST * (shares**2).sum():
        raise DataError(f"{table.label}: its weights leave fewer than {FEWEST} samples")
    chosen = rng.choice(n, MOST, p=shares / shares.sum()) if np.ptp(shares) else np.arange(n)
    ground = mass, np.minimum(q, 1 / q), spin, *sky, inclination, distance, gps
    return Ground(*(column[chosen] for column in ground))


def read_ground(path: Path, merger_gps: float | None = None) -> tuple[Ground, list[str]]:
    """With notes. Several analyses are pooled. `merger_gps` replaces any time that the file has."""
    rng = np.random.default_rng(0)
    analyses, notes = posterior_tables(path, COLUMNS).read(
        lambda table: _ground(table, merger_gps, rng)
    )
    pooled = np.hstack(analyses)
    return Ground(*pooled[:, rng.permutation(pooled.shape[1])[:MOST]]), notes
