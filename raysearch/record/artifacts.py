"""Keep a local MLflow database and its artifacts together when their folder moves."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from raysearch.common import OutputError

OURS = """
SELECT run_uuid, experiment_id, artifact_uri, artifact_location
FROM runs JOIN experiments USING (experiment_id) JOIN tags USING (run_uuid)
WHERE key = 'search_id' AND artifact_location LIKE 'file:%/mlartifacts'
"""
MOVE_RUN = "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?"
MOVE_EXPERIMENT = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"


def local_database(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")).resolve() if uri.startswith("sqlite:") else None


def artifact_folder(database: Path) -> Path:
    return database.parent / "mlartifacts"


def follow_move(database: Path) -> None:
    """Point our experiments and runs at the artifacts beside the database.

    MLflow stores absolute paths, and has no call to change them. A run whose files stayed
    behind, as when the database alone is copied, keeps its path.
    """
    if not database.is_file():
        return
    home = artifact_folder(database)
    try:
        with closing(sqlite3.connect(database, timeout=60)) as db, db:
            if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'tags'").fetchone():
                return
            for run, experiment, uri, location in db.execute(OURS).fetchall():
                old, new = Path(url2pathname(urlparse(uri).path)), home / run / "artifacts"
                if old != new and (new.exists() or not old.exists()):
                    db.execute(MOVE_RUN, (new.as_uri(), run))
                if location != home.as_uri():
                    db.execute(MOVE_EXPERIMENT, (home.as_uri(), experiment))
    except (sqlite3.Error, OSError) as error:
        raise OutputError(
            f"tracking.uri: cannot update the paths in {database} ({error})"
        ) from error
