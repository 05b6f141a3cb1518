"""Numbers, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

PLAIN = re.compile(r"[-+0-9.eE \t]*")  # numbers as programs write them, and the space between them
DIGITS = r"[-+]?(?:\d[\d.,' _]*|[.,]\d+)"
NUMBER = re.compile(rf"({DIGITS})(?:(?:[eEdD]|\s*[x×*]\s*10\^)([-+]?\d+))?\s*([^-+\d]*)")
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal, or thousands
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' _])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
UNUSUAL = re.compile(r",|\.\d{3}\.")  # without these, a point is a decimal point


def _split(cell: str) -> tuple[str, str, str]:
    """Digits, exponent and unit; no digits if it is no number."""
    raised = re.sub("(?<=10)(?=[⁻⁺⁰¹²³⁴-⁹])", "^", cell)
    text = unicodedata.normalize("NFKC", raised).translate(str.maketrans("−–’", "--'"))
    found = NUMBER.fullmatch(text.strip().lstrip("'"))
    return (found[1].strip(), found[2] or "", found[3]) if found else ("", "", "")


def thousands_or_decimals(columns: Sequence[Iterable[str]]) -> dict[str, bool]:
    """For each mark whose use in a table is clear, whether it separates thousands."""
    if not any(UNUSUAL.search("\n".join(cells)) for cells in columns):
        return {".": False}
    decimal, grouping = set(), set()
    for digits, exponent, _ in (_split(cell) for cells in columns for cell in cells):
        if EITHER.fullmatch(digits) and not exponent:
            continue
        if found := re.fullmatch(r"[-+]?\d*([.,])\d+", digits):
            decimal.add(found[1])
        elif found := GROUPED.fullmatch(digits):
            grouping.add(found[1])
            decimal |= {found[2]} - {None}
    if not decimal and "." not in grouping:
        decimal = {"."}
    clear = dict.fromkeys(decimal - grouping, False) if len(decimal) == 1 else {}
    return clear | dict.fromkeys(grouping - decimal, True)


def parse_number(cell: str, marks: Mapping[str, bool]) -> tuple[float, str]:
    """The value, and any unit after it. `marks` are from `thousands_or_decimals`."""
    digits, exponent, unit = _split(cell)
    if not exponent and (grouped := GROUPED.fullmatch(digits)):
        either = EITHER.fullmatch(digits)
        if either and grouped[1] not in marks:
            raise ValueError("could be a decimal or thousands; write it plainly")
        if not either or marks[grouped[1]]:
            digits = digits.replace(grouped[1], "")
    try:
        value = float(f"{digits.replace(',', '.')}e{exponent or 0}")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("is not a number")
    return value, unit
