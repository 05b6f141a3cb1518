"""Keep a search in its output folder and in MLflow, as it goes."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from raysearch.common import log
from raysearch.jobs.journal import Journal, open_journal
from raysearch.pipeline.config import Config
from raysearch.record.alerts import write_alerts
from raysearch.record.report import write_report
from raysearch.record.results import Results, write_results
from raysearch.record.terminal import show_whereabouts
from raysearch.record.tracking import MlflowRun, science_of

JOBS_FAILED = 3  # exit code
STOP_TIMEOUT = 2.0  # s that a stopped run waits for MLflow


@dataclass
class Tracker:
    folder: Path
    journal: Journal
    mlflow: MlflowRun
    exit_code: int = 0

    def save(self, results: Results, *, report: bool) -> None:
        results.about.update(began=self.mlflow.began, ended=time.time())
        write_results(results, self.folder)
        if report:
            write_alerts(results, self.folder)
            write_report(results, self.folder)
            self.mlflow.log_results(results, self.folder)

    def name_failures(self, failures: Mapping[str, str]) -> None:
        for key, reason in failures.items():
            log.warning("FAILED: %s (%s). Run again to retry it.", key, reason)
            self.exit_code = JOBS_FAILED


@contextmanager
def open_tracker(config: Config) -> Iterator[Tracker]:
    """The folder is locked, and refused if it holds a search with other settings."""
    with open_journal(config.folder) as journal:
        journal.require_same("settings", science_of(config.as_dict()) | {"task": config.task})
        mlflow = MlflowRun(config.tracking, journal.search_id, config.as_dict(), time.time())
        tracker = Tracker(config.folder, journal, mlflow)
        try:
            yield tracker
        except BaseException as error:
            stopped = isinstance(error, KeyboardInterrupt)
            mlflow.close("KILLED" if stopped else "FAILED", STOP_TIMEOUT)
            raise
        mlflow.close("FAILED" if tracker.exit_code else "FINISHED")
    show_whereabouts(config.folder, config.tracking, mlflow.error)
