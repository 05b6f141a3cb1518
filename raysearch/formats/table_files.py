"""Find the table in a file: text, HDF5, NumPy, FITS, Feather or Parquet."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from raysearch.common import DataError
from raysearch.formats.containers import Arrays, arrays_in, groups_of, kind_of, text_of, unit_of
from raysearch.formats.packed_tables import packed_tables
from raysearch.formats.table import Column, Table, Tables, Vocabulary, heading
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
    try:
        packed = dict(packed_tables(arrays))
    except (KeyError, ValueError) as error:
        raise DataError(
            f"{label} has a table of pandas or popsummary that is damaged ({error})"
        ) from error
    titles |= groups_of(arrays) | {
        name: [title for title, *_ in own] for name, own in packed.items()
    }
    counts = {
        name: len({found.key for title in own if (found := heading(title, vocabulary))})
        for name, own in titles.items()
    }
    for name in (name for name, count in counts.items() if count == max(least, *counts.values())):
        place = f"{label}: {name}" if name else label
        unpacked = [Column(title, unit, _cells(own)) for title, unit, own in packed.get(name, ())]
        columns = unpacked or _columns(arrays, name, place)
        known = [column for column in columns if heading(column.title, vocabulary)]
        if len(sizes := {len(column.cells) for column in known} - {1}) > 1:
            raise DataError(f"{place}: its columns differ in length")
        size = min(sizes, default=1)  # a single value holds for every row
        columns = [
            c._replace(cells=_cells(np.repeat(c.cells, size))) if len(c.cells) == 1 else c
            for c in columns
        ]
        yield Table(place, vocabulary, columns)


def _fits_table(path: Path, label: str, vocabulary: Vocabulary) -> Table:
    from astropy import table  # slow to import, and seldom needed

    try:
        read = table.Table.read(path, format="fits", mask_invalid=False)
    except (OSError, ValueError, TypeError) as error:
        raise DataError(f"{label} is not a readable FITS table ({error})") from error
    columns = [Column(c.name, str(c.unit or ""), _cells(c.data)) for c in read.itercols()]
    return Table(label, vocabulary, columns)


def _arrow_table(path: Path, kind: str, label: str, vocabulary: Vocabulary) -> Table:
    import pyarrow.feather  # slow to import, and seldom needed
    import pyarrow.parquet

    try:
        with path.open("rb") as stream:
            read = getattr(pyarrow, kind).read_table(stream)
        columns = [
            Column(n, "", _cells(c.to_numpy()))
            for n, c in zip(read.column_names, read.columns, strict=True)
        ]
    except (OSError, pyarrow.ArrowException) as error:
        raise DataError(f"{label} is not a readable {kind.title()} file ({error})") from error
    return Table(label, vocabulary, columns)


def tables_of(
    path: str | Path,
    key: str,
    vocabulary: Vocabulary,
    least: int,
    *,
    several: bool = False,
    untitled: Mapping[int, list[str]] | None = None,
) -> Tables:
    """One, unless `several` are allowed or it is a Radler file, with a group for each row.

    A table needs `least` known columns. `untitled` is as in `read_text`.
    """
    kind, label, path = kind_of(path, key), f"{key}: {path}", Path(path).expanduser()
    if kind == "other":
        return Tables([read_text(path, label, vocabulary, least, untitled)])
    if kind == "fits":
        return Tables([_fits_table(path, label, vocabulary)])
    if kind in ("feather", "parquet"):
        return Tables([_arrow_table(path, kind, label, vocabulary)])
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
    return Tables(tables)
