"""Tables of text, as people, programs and spreadsheets save them."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import yaml

from raysearch.common import DataError
from raysearch.formats.table import Column, Table, Vocabulary, heading, normalise
from raysearch.formats.units import conversion, spelt

DELIMITERS = (";", "\t", ",", "|", " ")
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)")  # but not a spreadsheet's #DIV/0!
RULE = re.compile(r"\s*(```|~~~).*|[-=+:|,;\s]*")  # a Markdown fence, a drawn line, or nothing
BARE_NUMBER = re.compile(r"[-+]?([\d.,]+([ed][-+]?\d+)?|inf|nan)", re.IGNORECASE)
LETTER = re.compile(r"[^-+0-9.eE,;| \t]")  # or any other sign that a line of bare numbers lacks
NUMBERED = re.compile(r"\s*#\d")  # a name, such as #2
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Record(NamedTuple):
    line: int  # the first, counted from 1
    cells: list[str]
    is_comment: bool


def _decode(raw: bytes, label: str, notes: list[str]) -> str:
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if 0 in raw:
            raise DataError(f"{label} is not text, HDF5, NumPy or FITS; save it as CSV") from error
        notes.append(f"{label} is not UTF-8, and is read as Windows-1252: names may be garbled.")
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\ufeff\u200b]", "", text)


def _records(lines: Sequence[str], delimiter: str) -> Iterator[Record]:
    """A record goes on into the next line if a quote is open that closes properly."""

    def reader(texts: Iterable[str], strict: bool) -> Iterator[list[str]]:
        plain = (" ".join(text.split()) if delimiter == " " else text for text in texts)
        ended = (text + "\n" for text in plain)
        return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)

    at, plain = 0, re.compile(rf"[-+0-9.eE \t{re.escape(delimiter)}]*\d\s*")
    while at < len(lines):
        if plain.fullmatch(lines[at]):  # most lines of a long table, and far quicker to split
            line, at = lines[at], at + 1
            yield Record(
                at,
                line.split() if delimiter == " " else [*map(str.strip, line.split(delimiter))],
                False,
            )
            continue
        line, is_comment = lines[at], bool(COMMENT.match(lines[at]))
        line = line.lstrip("#/% ") if is_comment else line
        end = at + 1 if is_comment else len(lines)
        try:
            cells = next(reader((lines[i] if i > at else line for i in range(at, end)), True))
            used = 1 + sum(cell.count("\n") for cell in cells)
        except csv.Error:
            try:
                cells, used = next(reader([line], False)), 1
            except csv.Error:  # over the module's limit on length
                cells, used = [line], 1
        if not RULE.fullmatch(line):
            yield Record(at + 1, [" ".join(cell.split()) for cell in cells], is_comment)
        at += used


def ecsv_units(header: Iterable[str], label: str) -> dict[str, str]:
    """By column, from the lines of YAML that Astropy writes."""
    try:
        columns = yaml.load("\n".join(header), yaml.BaseLoader)["datatype"]
        return {column["name"]: column.get("unit", "") for column in columns}
    except (yaml.YAMLError, KeyError, TypeError) as error:
        raise DataError(f"{label}: its ECSV header does not list the columns ({error})") from error


def _header(
    lines: Sequence[str], vocabulary: Vocabulary, least: int
) -> tuple[list[str], Iterator[Record], int] | None:
    """The first titles with `least` known columns, the records after them, and their line."""
    found: list[tuple[list[str], Iterator[Record], int]] = []
    last = next((n for n in range(len(lines), 0, -1) if LETTER.search(lines[n - 1])), 0)
    for delimiter in DELIMITERS:
        for line, cells, _ in (records := _records(lines, delimiter)):
            if line > last or (found and line >= found[-1][2]):
                break
            if delimiter == " ":  # a unit in brackets belongs to the word before it
                cells = re.split(r"\t(?![\[(])", "\t".join(cells))
            known = {each.key for cell in cells if (each := heading(cell, vocabulary))}
            is_prose = delimiter == " " and 2 * len(known) <= len(cells) and len(known) < 8
            if len(known) >= least and not is_prose:
                found.append(([" ".join(cell.split()) for cell in cells], records, line))
                break
    return found[-1] if found else None


def _without_header(
    lines: Sequence[str], untitled: Mapping[int, list[str]]
) -> tuple[list[str], Iterator[Record], int] | None:
    """The same for bare numbers, whose titles go by how many columns they have."""
    for delimiter in DELIMITERS:
        records = _records(lines, delimiter)
        first = next((record for record in records if not record.is_comment), None)
        cells = [cell for cell in first.cells if cell] if first else []
        if first and len(cells) in untitled and all(map(BARE_NUMBER.fullmatch, cells)):
            return untitled[len(cells)], chain([first], records), first.line
    return None


def _body(records: Iterator[Record], width: int) -> list[Record]:
    """The records under a header. Rows of numbers may have spaces where the header has a delimiter."""
    body = list(records)
    rows = [record.cells for record in body if not record.is_comment]
    if all(len(cells) == 1 and len(cells[0].split()) == width for cells in rows):
        return [r if r.is_comment else r._replace(cells=r.cells[0].split()) for r in body]
    return body


def _holds_units(record: Record, wanted: Sequence[str | None]) -> bool:
    pairs = [(cell, unit) for cell, unit in zip(record.cells, wanted, strict=False) if unit]
    if record.is_comment and any(spelt(cell) is None for cell, _ in pairs):
        return False
    named = [(cell, unit) for cell, unit in pairs if not re.match(r"\W*\d", cell)]
    return len(named) == len(pairs) and any(spelt(c) and conversion(c, u) for c, u in named)


def _is_like_a_row(cells: Sequence[str], wanted: Sequence[str | None]) -> bool:
    numbers = [cell for cell, unit in zip(cells, wanted, strict=False) if unit is not None]
    return len(cells) == len(wanted) and all(map(BARE_NUMBER.match, numbers))


def read_text(
    path: Path,
    label: str,
    vocabulary: Vocabulary,
    least: int,
    untitled: Mapping[int, list[str]] | None = None,
) -> Table:
    """The rows under the header. Titles, comments, rules and repeated headers are passed over.

    With `untitled`, the titles for each number of columns, the file needs no header.
    """
    notes: list[str] = []
    lines = re.split(r"\r*\n|\r", _decode(path.read_bytes(), label, notes))
    stated = {}
    if re.match(r"\s*#\s*%ECSV", "".join(lines[:3])):
        top = next((i for i, line in enumerate(lines) if line.strip()[:1] not in "#"), len(lines))
        stated = ecsv_units((x.strip()[2:] for x in lines[:top] if "%ECSV" not in x), label)
        lines[:top] = [""] * top
    if not (found := _header(lines, vocabulary, least) or _without_header(lines, untitled or {})):
        known = ", ".join(vocabulary)
        first = next((f"; it begins: {line.strip():.300}" for line in lines if line.strip()), "")
        raise DataError(
            f"{label} has no header line with the columns needed (known: {known}{first})"
        )
    titles, records, top = found
    headings = [heading(title, vocabulary) for title in titles]
    wanted = [each and vocabulary[each.key].unit for each in headings]
    needed = max(i for i, each in enumerate(headings) if each) + 1
    units, remarks = [stated.get(title, "") for title in titles], lines[: top - 1]
    rows, commented = dict[int, list[str]](), []
    body = _body(records, len(titles))
    # Where the first column is of names, and not of numbers, `#2` is a name.
    has_names = wanted[0] is None and not any(
        r.cells[0].isdigit() for r in body if not r.is_comment
    )
    for record in body:
        line, cells, is_comment = record
        is_units = not rows and _holds_units(record, wanted)
        if is_comment and not is_units and _is_like_a_row(cells, wanted):
            if has_names and NUMBERED.match(lines[line - 1]):
                cells, is_comment = [f"#{cells[0]}", *cells[1:]], False
            else:
                commented.append(str(line))
        if is_comment and not is_units:
            remarks.append(lines[line - 1])
        elif normalise(cells[0]) in ("total", "totals", "sum"):
            raise DataError(f"{label}, line {line} is a total; remove it")
        elif any(cells) and cells != titles:
            if len(cells) < needed or any(cells[len(titles) :]):
                count = f"{len(cells)} cells, but the header has {len(titles)}"
                raise DataError(f"{label}, line {line} has {count}")
            cells = cells + [""] * (len(titles) - len(cells))
            if is_units:
                units = cells
            else:
                rows[line] = cells
    if commented:
        notes.append(
            f"{label}: the rows in line {', '.join(commented)} are taken for comments. Quote a name that begins with #."
        )
    by_column = list(zip(*rows.values(), strict=False)) or [()] * len(titles)
    columns = list(map(Column, titles, units, by_column))
    return Table(label, vocabulary, columns, list(rows), "\n".join(remarks), notes)
