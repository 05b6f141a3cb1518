"""Writing that a crash or a full disk cannot leave half done."""

import csv
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from raysearch.common import OutputError
from raysearch.common.text import readable


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only once it is whole and on disk."""
    draft = path.with_name(f".draft-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise OutputError(
            f"cannot write {path} ({error.strerror or error}); what was saved before is intact"
        ) from error
    finally:
        if draft.is_file():
            draft.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run these as formulas
        return readable(
            f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        )
    return "" if math.isnan(value) else value


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """NaN, a value that was not computed, becomes an empty cell."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([header, *([*map(_cell, row)] for row in rows)])
