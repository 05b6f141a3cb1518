"""Tables of text, as people and spreadsheets save them."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from raysearch.common import DataError

DELIMITERS = (";", "\t", ",", "|", " ")
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def normalise(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _decode(path: Path, label: str) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"{label} cannot be read ({error.strerror})") from error
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        name = encoding.removesuffix("-sig").upper()
        raise DataError(f"{label}, line {line} is not {name}: save it as UTF-8") from error


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"[\x00-\x08\x0e-\x1f\x7f]", "", line)
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'")


@dataclass(frozen=True)
class TextTable:
    label: str  # the config key and the file, for messages
    rows: dict[int, dict[str, str]]  # by line number, then by column

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that cannot be a separator of thousands."""
        cells = [_plain(cell) for row in self.rows.values() for cell in row.values()]
        return {
            found[1]
            for cell in cells
            if (found := re.fullmatch(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?", cell))
            and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)
        }

    def number(self, line: int, column: str) -> float:
        cell = self.rows[line][column]
        where = f"{self.label}, line {line}: {column} = '{cell}'"
        text = _plain(cell)
        if found := re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", text):
            decimal = self._decimal_marks or {"."}
            if decimal != {found[1]}:
                raise DataError(f"{where} could be a decimal or thousands; write it plainly")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise DataError(f"{where} is not a plain number (no units or thousands separators)")
        return value


def read_table(path: str | Path, key: str, columns: Mapping[str, str], least: int) -> TextTable:
    """The rows under the first line that names at least `least` known columns.

    `columns` maps each accepted name, normalised, to the name that the rows will use. Other
    columns, titles, blank rows, repeated headers and lines that begin with # are passed over.
    """
    label = f"{key}: {path}"
    lines = list(enumerate(_decode(Path(path).expanduser(), label).splitlines(), start=1))
    for number, line in lines:
        for delimiter in DELIMITERS:
            header = _split(line.lstrip("# "), delimiter)
            names = [columns.get(normalise(cell)) for cell in header]
            known = [name for name in names if name]
            is_prose = delimiter == " " and 2 * len(known) <= len(names)
            if len(known) < least or is_prose:
                continue
            if len(set(known)) < len(known):
                twice = next(name for name in known if known.count(name) > 1)
                raise DataError(f"{label}, line {number} has two columns for {twice}")
            return TextTable(label, _rows(lines[number:], delimiter, header, names, label))
    wanted = ", ".join(dict.fromkeys(columns.values()))
    raise DataError(f"{label} has no header line with the columns needed (known: {wanted})")


def _rows(
    lines: list[tuple[int, str]],
    delimiter: str,
    header: list[str],
    names: list[str | None],
    label: str,
) -> dict[int, dict[str, str]]:
    rows = {}
    last = max(i for i, name in enumerate(names) if name)
    for number, line in lines:
        cells = _split(line, delimiter)
        if not any(cells) or COMMENT.match(line) or cells == header:
            continue
        if normalise(cells[0]) in ("total", "totals", "sum"):
            raise DataError(f"{label}, line {number} is a total; remove it")
        if len(cells) <= last or any(cells[len(names) :]):
            raise DataError(
                f"{label}, line {number} has {len(cells)} cells, but the header has {len(names)}"
            )
        rows[number] = {name: cell for name, cell in zip(names, cells, strict=False) if name}
    return rows
