"""A user's spectrum of the noise, from a file or from arrays."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import Array, ConfigError, DataError
from raysearch.formats.containers import kind_of
from raysearch.formats.series import GivenSpectrum
from raysearch.formats.table import Column, Known, Table, Tables
from raysearch.formats.table_files import tables_of

BUILT_IN = ("estimate", "model")
FEWEST = 8  # frequencies
LAYOUTS = "frequencies in Hz, and then one spectrum for A and E, or those of A, E and optionally T"
COLUMNS = {
    "frequency": Known("Hz", "f freq freqs frequency frequencies"),
    **{
        c.upper(): Known(None, f"{c} {c}2 {c}{c} s{c} s{c}{c} psd{c} {c}psd asd{c} {c}asd tdi{c}")
        for c in "aet"
    },
    "both": Known(None, "psd asd s sn noise spectrum psdae asdae"),
}
UNTITLED = {2: ["frequency", "noise"], 3: ["frequency", "A", "E"], 4: ["frequency", "A", "E", "T"]}


def _checked(
    f: Array, values: Array, label: str, is_amplitude: bool | None = None
) -> GivenSpectrum:
    """Without the frequencies at which it is zero or infinite, as it is at a null or at f = 0."""
    if (f < 0).any():
        raise DataError(f"{label} has negative frequencies; give the one-sided spectrum")
    if (values < 0).any():
        raise DataError(f"{label} has negative values; give the spectrum, and not its logarithm")
    usable = np.flatnonzero((f > 0) & (f < np.inf) & ((values > 0) & (values < np.inf)).all(axis=0))
    usable = usable[np.unique(f[usable], return_index=True)[1]]
    if len(usable) < FEWEST:
        raise DataError(
            f"{label} has under {FEWEST} frequencies at which it is positive: give {LAYOUTS}"
        )
    return GivenSpectrum(f[usable], values[:, usable], label, is_amplitude)


def _of_table(table: Table) -> GivenSpectrum:
    table.require(["frequency"] if "both" in table else ["frequency", "A"])
    keys = [key for key in "AE" if key in table] or ["both"]
    if "T" in table:
        keys = [keys[0], keys[-1], "T"]
    titles = " ".join(f"{table.title(key)} {table.unit(key)}" for key in keys).lower()
    is_amplitude = True if re.search(r"asd|sqrt|√", titles) else False if "psd" in titles else None
    values = np.array([table.plain_numbers(key) for key in keys])
    return _checked(table.numbers("frequency"), values, table.label, is_amplitude)


def _of_tables(tables: Tables) -> GivenSpectrum:
    spectra, notes = tables.read(_of_table)
    return spectra[0]._replace(notes=tuple(notes))


def _of_columns(columns: Any, label: str) -> GivenSpectrum:
    try:
        if isinstance(columns, tuple | list) and hasattr(columns[0], "to_value"):  # Astropy's
            columns = columns[0].to_value("Hz"), *columns[1:]
        array = np.array(
            [own for own in columns if own is not None] if isinstance(columns, tuple) else columns
        )
        array = np.real_if_close(array).astype(float, casting="same_kind")
    except (TypeError, ValueError, IndexError):
        raise DataError(f"{label} must be equally long arrays of real numbers: {LAYOUTS}") from None
    if array.ndim != 2 or min(array.shape) not in UNTITLED:
        raise DataError(f"{label} has the shape {array.shape}, but must hold {LAYOUTS}")
    f, *values = array if array.shape[0] < array.shape[1] else array.T
    return _checked(f, np.array(values), label)


def spectrum_of(arrays: Any, label: str = "psd") -> GivenSpectrum:
    """From columns or rows, a mapping or a table of named columns, or gwpy's FrequencySeries."""
    if hasattr(arrays, "frequencies"):
        return _of_columns((arrays.frequencies.to_value("Hz"), arrays.value), label)
    if hasattr(arrays, "keys"):
        names = list(arrays.keys())
    elif not (names := list(getattr(getattr(arrays, "dtype", None), "names", None) or ())):
        return _of_columns(arrays, label)
    if not all(isinstance(name, str) for name in names):  # a DataFrame without titles
        return _of_columns(tuple(arrays[name] for name in names), label)
    columns = [
        Column(n, str(getattr(arrays[n], "unit", "") or ""), np.ravel(arrays[n])) for n in names
    ]
    if len({len(column.cells) for column in columns}) > 1:
        raise DataError(f"{label}: its columns differ in length")
    return _of_tables(Tables([Table(label, COLUMNS, columns)]))


def given_spectrum(psd: str, key: str) -> GivenSpectrum | None:
    """The spectrum in the file that this setting names, unless it is one of the BUILT_IN choices."""
    if psd in BUILT_IN:
        return None
    path, label = Path(psd).expanduser(), f"{key}: {psd}"
    if not path.exists():
        raise ConfigError(f"{key} = '{psd}' must be 'estimate', 'model' or a file that exists")
    if kind_of(path, key) != "npy":
        return _of_tables(tables_of(psd, key, COLUMNS, 2, untitled=UNTITLED))
    try:
        array = np.load(path)
    except (OSError, ValueError, EOFError) as error:
        raise DataError(f"{label} is not a readable NumPy file ({error})") from error
    return spectrum_of(array, label)
