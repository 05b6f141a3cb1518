"""Find the table in a file: text, HDF5, NumPy or FITS."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from raysearch.common import DataError
from raysearch.formats.containers import Arrays, arrays_in, groups_of, kind_of, text_of, unit_of
from raysearch.formats.table import Column, Table, Vocabulary, heading
from raysearch.formats.text import ecsv_units, read_text

ASTROPY_HEADER = ".__table_column_meta__"


def _cells(array: np.ndarray) -> list[str] | np.ndarray:
    if array.dtype == float and array.ndim == 1:  # the Galaxy has tens of millions of rows
        return array
    return [text_of(cell) for cell in array] if array.ndim else [text_of(array)]


def _columns(arrays: Arrays, name: str, label: str) -> list[Column]:
    """Of an array with named fields, or of a group with an array for each column."""
    if name not in arrays:
        group = groups_of(arrays)[name]
        return [Column(title, unit_of(a), _cells(np.ravel(a[()]))) for title, a in group.items()]
    table, units = arrays[name][()].reshape(-1), arrays[name].attrs
    if name + ASTROPY_HEADER in arrays:
        header = (line.decode() for line in arrays[name + ASTROPY_HEADER][()])
        units = ecsv_units(header, label)
    return [Column(t, text_of(units.get(t, "")), _cells(table[t])) for t in table.dtype.names]


def tables_in(arrays: Arrays, label: str, vocabulary: Vocabulary, least: int) -> Iterator[Table]:
    """Those that have the most known columns, and at least `least`."""
    titles = {name: a.dtype.names for name, a in arrays.items() if a.dtype.names}
    counts = {
        name: len({found.key for title in own if (found := heading(title, vocabulary))})
        for name, own in (titles | groups_of(arrays)).items()
    }
    for name in (name for name, count in counts.items() if count == max(least, *counts.values())):
        place = f"{label}: {name}" if name else label
        columns = _columns(arrays, name, place)
        known = [column for column in columns if heading(column.title, vocabulary)]
        if len(sizes := {len(column.cells) for column in known} - {1}) > 1:
            raise DataError(f"{place}: its columns differ in length")
        size = min(sizes, default=1)  # a single value holds for every row
        columns = [
            c._replace(cells=list(c.cells) * size) if len(c.cells) == 1 else c for c in columns
        ]
        yield Table(place, vocabulary, sorted(columns, key=lambda c: len(c.cells) != size))


def _fits_table(path: Path, label: str, vocabulary: Vocabulary) -> Table:
    from astropy import table  # slow to import, and seldom needed

    try:
        read = table.Table.read(path, format="fits", mask_invalid=False)
    except (OSError, ValueError, TypeError) as error:
        raise DataError(f"{label} is not a readable FITS table ({error})") from error
    columns = [Column(c.name, str(c.unit or ""), _cells(c.data)) for c in read.itercols()]
    return Table(label, vocabulary, columns)


def read_tables(
    path: str | Path, key: str, vocabulary: Vocabulary, least: int, *, several: bool = False
) -> list[Table]:
    """One, unless `several` are allowed or it is a Radler file, with a group for each row."""
    kind, label = kind_of(path, key), f"{key}: {path}"
    if kind == "other":
        return [read_text(Path(path).expanduser(), label, vocabulary, least)]
    if kind == "fits":
        return [_fits_table(Path(path).expanduser(), label, vocabulary)]
    with arrays_in(path, key) as arrays:
        tables = list(tables_in(arrays, label, vocabulary, least))
        if not tables:
            raise DataError(
                f"{label} has no table with the columns needed (known: {', '.join(vocabulary)}; "
                f"it holds: {', '.join(list(arrays)[:12]) or 'nothing'})"
            )
    if len(tables) > 1 and not (several or all("H5LISA/GWSources/" in t.label for t in tables)):
        names = ", ".join(table.label.removeprefix(f"{label}: ") for table in tables)
        raise DataError(f"{label} holds several such tables ({names}); save one on its own")
    return tables
