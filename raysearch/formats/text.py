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

    at = 0
    while at < len(lines):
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
    for delimiter in DELIMITERS:
        for line, cells, _ in (records := _records(lines, delimiter)):
            if found and line >= found[-1][2]:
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


def _holds_units(record: Record, wanted: Sequence[str | None]) -> bool:
    pairs = [(cell, unit) for cell, unit in zip(record.cells, wanted, strict=False) if unit]
    if record.is_comment and any(spelt(cell) is None for cell, _ in pairs):
        return False
    named = [(cell, unit) for cell, unit in pairs if not re.match(r"\W*\d", cell)]
    return len(named) == len(pairs) and any(spelt(c) and conversion(c, u) for c, u in named)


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
        raise DataError(f"{label} has no header line with the columns needed (known: {known})")
    titles, records, top = found
    headings = [heading(title, vocabulary) for title in titles]
    wanted = [each and vocabulary[each.key].unit for each in headings]
    needed = max(i for i, each in enumerate(headings) if each) + 1
    units, remarks = [stated.get(title, "") for title in titles], lines[: top - 1]
    rows: dict[int, list[str]] = {}
    for record in records:
        line, cells, is_comment = record
        is_units = not rows and _holds_units(record, wanted)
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
    columns = [Column(t, units[i], [row[i] for row in rows.values()]) for i, t in enumerate(titles)]
    return Table(label, vocabulary, columns, list(rows), "\n".join(remarks), notes)
