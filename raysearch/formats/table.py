"""A user's table, whatever its format: known columns under many names, in any unit."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.numbers import PLAIN, parse_number, thousands_or_decimals
from raysearch.formats.units import conversion, spelt

IN_BRACKETS = re.compile(r"(.+?)\s*[\[({](.*)[\])}]", re.DOTALL)
BLANKS = {"", "-", "--", "nan", "none", "null", "n/a", "na"}
TRUTHS = {
    "true": True,
    "yes": True,
    "1": True,
    "1.0": True,
    "false": False,
    "no": False,
    "0": False,
    "0.0": False,
}
AS_SUFFIX = re.compile(r"(.+?)(?:\s+in\s+|[\s_/,]+)([^\s_/,]+|M_sun|M_sol)", re.IGNORECASE)


class Known(NamedTuple):
    """A column that a table may have."""

    unit: str | None  # that it is read in, and has if it states none; None for text
    names: str  # normalised; where a table has several, the first is read
    # A pattern for other titles that may mean the same. Such a column would change the result, so a
    # table that leaves one unread is refused.
    resembles: str = ""


Vocabulary = Mapping[str, Known]
Value = TypeVar("Value")


def normalise(name: str) -> str:
    """A column name without its case, spaces and punctuation, and with Greek spelt out."""
    name = unicodedata.normalize("NFKC", name).lower()
    name = re.sub("[α-ω]", lambda letter: unicodedata.name(letter[0]).split()[-1].lower(), name)
    return re.sub(r"[^a-z0-9]", "", name)


class Heading(NamedTuple):
    key: str
    rank: int  # of its name, among those of the key
    unit: str


def heading(title: str, vocabulary: Vocabulary) -> Heading | None:
    """What a title such as `Distance [Gpc]` or `start_days` means, if anything."""
    bracket, suffix = (form.fullmatch(title.strip()) for form in (IN_BRACKETS, AS_SUFFIX))
    readings = [bracket.groups()] if bracket else []
    readings += [(title, ""), *([suffix.groups()] if suffix and spelt(suffix[2]) else [])]
    for name, unit in readings:
        name = normalise(name)
        for key, known in vocabulary.items():
            names, wanted = known.names.split(), known.unit or ""
            # `distance_min` is no distance in minutes.
            if name in names and (bracket or conversion(unit, wanted) is not None):
                return Heading(key, names.index(name), unit)
    return None


class Column(NamedTuple):
    title: str
    unit: str  # as stated apart from the title, if it is
    cells: Sequence[str] | Array  # a column that is not known need have none


@dataclass
class Table:
    """Readers get one from `Tables.read`."""

    label: str  # the config key and the file, for messages
    vocabulary: Vocabulary
    columns: Sequence[Column]
    lines: Sequence[int] | None = None  # of each row, in a text file
    remarks: str = ""  # its titles and comments
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._used: set[int] = set()
        self._known: dict[str, tuple[int, Heading]] = {}
        found = [(heading(c.title, self.vocabulary), i) for i, c in enumerate(self.columns)]
        last = None
        for each, i in sorted((each, i) for each, i in found if each):
            if each == last:
                raise DataError(f"{self.label} has two columns for {each.key}")
            self._known.setdefault(each.key, (i, last := each))

    def __contains__(self, key: str) -> bool:
        return key in self._known

    def __len__(self) -> int:
        return len(self.columns[next(iter(self._known.values()), (0,))[0]].cells)

    def place(self, row: int) -> str:
        return f"{self.label}, " + (f"line {self.lines[row]}" if self.lines else f"row {row + 1}")

    def title(self, key: str) -> str:
        return self.columns[self._known[key][0]].title

    def unit(self, key: str) -> str:
        """As it is stated apart from the title."""
        return self.columns[self._known[key][0]].unit

    def states_unit(self, key: str) -> bool:
        return any(spelt(unit) != "" for unit in (self._known[key][1].unit, self.unit(key)))

    def cells(self, key: str) -> Sequence[str] | Array:
        self._used.add(self._known[key][0])
        return self.columns[self._known[key][0]].cells

    def _factor(self, key: str) -> float:
        (i, found), wanted = self._known[key], self.vocabulary[key].unit or ""
        stated = [unit for unit in (found.unit, self.columns[i].unit) if spelt(unit) != ""]
        factors = {conversion(unit, wanted) for unit in stated}
        if None in factors or len(factors) > 1:
            raise DataError(
                f"{self.label}: the unit of {self.title(key)}, '{' and '.join(stated)}', cannot "
                f"be converted to {wanted or 'a pure number'}"
            )
        hints = [word for word in re.findall(r"[^\W\d_]{3,}", self.remarks) if spelt(word)]
        if not stated and (hints := [h for h in hints if conversion(h, wanted) not in (1, None)]):
            self.notes.append(
                f"{self.label} mentions {hints[0]}, but {self.title(key)} states no unit and is "
                f"read in {wanted}. To change that, write '{self.title(key)} [{hints[0]}]'."
            )
        return next(iter(factors), None) or 1.0

    @cached_property
    def _marks(self) -> dict[str, bool]:
        return thousands_or_decimals([column.cells for column in self.columns if self.lines])

    def _as_floats(self, cells: Sequence[str] | Array) -> Array | None:
        """At once, if they are all plain finite numbers."""
        if isinstance(cells, np.ndarray):
            values = np.asarray(cells, float)
        elif self._marks.get(".") is False and PLAIN.fullmatch(" ".join(cells)):
            try:
                values = np.array(cells, float)
            except ValueError:
                return None
        else:
            return None
        return values if np.isfinite(values).all() else None

    def numbers(self, key: str, *, blanks: bool = False) -> Array:
        """In the vocabulary's unit. With `blanks`, a cell without a value gives NaN."""
        cells, factor, wanted = self.cells(key), self._factor(key), self.vocabulary[key].unit or ""
        if (plain := self._as_floats(cells)) is not None:
            return plain * factor
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(map(str, cells)):
            if blanks and cell.lower() in BLANKS:
                continue
            try:
                values[row], unit = parse_number(cell, self._marks)
                own = conversion(unit, wanted) if unit else factor
                if own is None or (unit and spelt(unit) == ""):
                    raise ValueError(f"is not in {wanted or 'pure numbers'}")
                values[row] *= own
            except ValueError as error:
                raise DataError(f"{self.place(row)}: {key} = '{cell}' {error}") from None
        return values

    def plain_numbers(self, key: str) -> Array:
        """As they stand, whatever unit the column states. They may be infinite or NaN."""
        if isinstance(cells := self.cells(key), np.ndarray):
            return np.asarray(cells, float)
        if (plain := self._as_floats(cells)) is not None:
            return plain
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                is_special = cell.lower() in ("inf", "nan")
                values[row] = float(cell) if is_special else parse_number(cell, self._marks)[0]
            except ValueError as error:
                where = f"{self.place(row)}: {self.title(key)}"
                raise DataError(f"{where} = '{cell}' {error}") from None
        return values

    def truths(self, key: str) -> Array:
        cells = [str(cell).lower() for cell in self.cells(key)]
        for row in (row for row, cell in enumerate(cells) if cell not in TRUTHS):
            raise DataError(
                f"{self.place(row)}: {self.title(key)} = '{cells[row]}' is neither true nor false"
            )
        return np.array([TRUTHS[cell] for cell in cells], bool)

    def lacks(self, what: str) -> DataError:
        known = {i for i, _ in self._known.values()}
        others = ", ".join(c.title for i, c in enumerate(self.columns) if i not in known)
        hint = f" (not understood: {others})" if others else ""
        return DataError(f"{self.label} has no column for {what}{hint}")

    def require(self, keys: Collection[str]) -> None:
        if missing := [key for key in keys if key not in self]:
            raise self.lacks(", ".join(missing))

    def _final_notes(self) -> list[str]:
        if not len(self):
            return [f"{self.label} has a header but no rows."]
        others = [c.title for i, c in enumerate(self.columns) if i not in self._used and c.title]
        for (key, known), title in product(self.vocabulary.items(), others):
            if known.resembles and re.search(known.resembles, normalise(title)):
                raise DataError(
                    f"{self.label}: the column {title} looks like a {key}, but would be ignored. "
                    f"Make it the one column named {key}, or remove it"
                )
        unused = (
            [f"{self.label}: these columns are not used: {', '.join(others)}."] if others else []
        )
        return list(dict.fromkeys(self.notes)) + unused


class Tables:
    """Those of a file. They can be read in one way only, so that no column is dropped in silence."""

    def __init__(self, tables: Iterable[Table]) -> None:
        self._tables = list(tables)

    def read(self, reader: Callable[[Table], Value]) -> tuple[list[Value], list[str]]:
        """What the reader makes of each, and notes that name all the columns that it left."""
        values = [reader(table) for table in self._tables]
        return values, [note for table in self._tables for note in table._final_notes()]
