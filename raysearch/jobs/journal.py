"""The record of finished jobs in an output folder, from which a run resumes."""

import json
import sqlite3
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from raysearch.common import OutputError
from raysearch.jobs.job import Record

# Format 1 had no eccentric tiles, and no depth in its plan. Before 3, the channels were weighted
# one by one, and no false alarms were measured. Before 4, the plan had no tiles of free chirps.
# Before 5, the default region ended at 100 M☉ and the default population was gwtc3.
FORMAT_VERSION = 5


class Journal:
    """A SQLite file: each entry is either wholly there or not at all."""

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self._db, self._folder = connection, folder
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise OutputError(f"output_dir: {folder} is from a newer raysearch (format {version})")
        with connection:
            connection.execute("CREATE TABLE IF NOT EXISTS entries (key PRIMARY KEY, value)")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        if self.get("search") is None:
            self.put("search", {"id": uuid.uuid4().hex, "ranked": True, "format": FORMAT_VERSION})

    def get(self, key: str) -> Record | None:
        row = self._db.execute("SELECT value FROM entries WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def put(self, key: str, record: Record) -> None:
        with self._db:
            self._db.execute("REPLACE INTO entries VALUES (?, ?)", (key, json.dumps(record)))

    @property
    def search_id(self) -> str:
        """Ties every run in this folder to one MLflow run."""
        return (self.get("search") or {})["id"]

    @property
    def has_results(self) -> bool:
        query = "SELECT 1 FROM entries WHERE key NOT IN ('search', 'settings', 'data') LIMIT 1"
        return self._db.execute(query).fetchone() is not None

    def require_same(self, key: str, values: Mapping[str, Any]) -> None:
        """Store what the results depend on, or refuse if it differs from what is stored."""
        stored, now = self.get(key), json.loads(json.dumps(values))
        if stored is None or not self.has_results:
            self.put(key, now)
            return
        changed = [k for k in stored if stored[k] != now.get(k)]
        changes = [f"{k} was {stored[k]}, is now {now.get(k)}" for k in changed]
        if changes:
            raise OutputError(
                f"output_dir: {self._folder} holds a search with other {key} "
                f"({'; '.join(changes)}). Restore them, or choose another output_dir"
            )


def stored_settings(folder: Path) -> tuple[int, dict[str, Any]]:
    """The format in which the folder's search began, and its settings. The folder is not changed."""
    query = "SELECT key, value FROM entries WHERE key IN ('search', 'settings')"
    try:
        uri = f"{(folder / 'journal.sqlite').resolve().as_uri()}?mode=rw"
        with closing(sqlite3.connect(uri, uri=True)) as connection:
            found = {key: json.loads(value) for key, value in connection.execute(query)}
    except (OSError, sqlite3.Error):  # `open_journal` names the fault, if it matters
        return FORMAT_VERSION, {}
    return found.get("search", {}).get("format", 1), found.get("settings", {})


def memory_journal() -> Journal:
    return Journal(sqlite3.connect(":memory:"), Path())


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Take the folder for this run alone. The lock dies with the process."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise OutputError(f"output_dir: another run is writing to {folder}") from error
    except OSError as error:
        raise OutputError(f"output_dir: cannot use {folder} ({error.strerror})") from error
    try:
        for draft in folder.rglob(".draft-*"):
            draft.unlink()
        with closing(sqlite3.connect(folder / "journal.sqlite")) as connection:
            yield Journal(connection, folder)
    except sqlite3.Error as error:
        raise OutputError(
            f"cannot use {folder / 'journal.sqlite'} ({error}); if the disk is full, make room "
            "and run again to resume"
        ) from error
    finally:
        lock.release()
