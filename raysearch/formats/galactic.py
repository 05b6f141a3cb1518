"""A user's list of Galactic binaries, from which their fits can start."""

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats import catalogue
from raysearch.formats.table import Known, Table
from raysearch.formats.table_files import tables_of
from raysearch.physics.response import ecliptic_position

KEY = "galaxy.catalogue"
# fmt: off
COLUMNS = {
    "frequency": Known("Hz", "fin frequency gw22frequencyssbframe f0 fgw f"),
    "fdot": Known("Hz/s", "fdot frequencyderivative gw22frequencyderivativessbframe gw22frequencyderivativesourceframe"),
    "amplitude": Known("", "amplitude amp"),
    **{key: catalogue.COLUMNS[key] for key in ("latitude", "ra", "dec", "reference_time")},
    "longitude": Known("rad", catalogue.COLUMNS["longitude"].names + " phi"),
    "cos_colatitude": Known("", "costheta coscolatitude sinbeta sinlat sinlatitude"),
}
# fmt: on
LIMITS = catalogue.LIMITS | {
    "frequency": (0, 0.1, "Hz"),
    "fdot": (-1e-9, 1e-9, "Hz/s"),
    "cos_colatitude": (-1, 1, ""),
    "amplitude": (0, 1e-15, ""),
}


def _checked(table: Table, key: str) -> Array:
    values = table.numbers(key)
    for row in (int(values.argmin()), int(values.argmax())) if len(values) else ():
        catalogue.check_limits({key: values[row]}, table.place(row), LIMITS)
    return values


def _rows(table: Table, start: float, default_time: float) -> Array:
    sky = "longitude", "latitude"
    if "latitude" not in table and "cos_colatitude" in table:
        sky = "longitude", "cos_colatitude"
    elif "latitude" not in table and "ra" in table:
        sky = "ra", "dec"
    table.require(("frequency", "fdot", *sky))
    f, fdot, longitude, latitude = (_checked(table, key) for key in ("frequency", "fdot", *sky))
    if "cos_colatitude" in sky:
        latitude = np.arcsin(latitude.clip(-1, 1))
    if "ra" in sky:
        longitude, latitude = ecliptic_position(longitude, latitude)
        # From -π to π, which the fingerprint of a search that is resumed depends on.
        longitude = np.where(longitude > np.pi, longitude - 2 * np.pi, longitude)
    assumed = start if table.title("frequency") == "f_in" else default_time
    time = table.numbers("reference_time") if "reference_time" in table else assumed
    amplitude = _checked(table, "amplitude") if "amplitude" in table else np.full_like(f, np.inf)
    return np.column_stack([f + fdot * (start - time), fdot, longitude, latitude, amplitude])


def read_galaxy(path: str, start: float, default_time: float) -> tuple[Array, list[str]]:
    """(binary, 5): f at the first sample, fdot, longitude, latitude and amplitude; and notes.

    The amplitude is infinite if it is not given. All such tables of a file are joined.
    """
    tables = tables_of(path, KEY, COLUMNS, least=3, several=True)
    parts, notes = tables.read(lambda table: _rows(table, start, default_time))
    if not sum(map(len, parts)):
        raise DataError(f"{KEY}: {path} lists no binary")
    return np.vstack(parts), notes
