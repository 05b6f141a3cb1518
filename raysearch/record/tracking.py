"""Mirror a search in MLflow. Logging can be repeated, and its failure never stops a search."""

import os
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from pathlib import Path
from typing import Any

from filelock import FileLock

from raysearch.common.text import readable
from raysearch.formats.spectra import BUILT_IN
from raysearch.record.artifacts import artifact_folder, follow_move, local_database
from raysearch.record.results import Results, rows

OFFLINE = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
SCIENCE = ("data", "gaps", "noise", "galaxy", "tranche", "tiles", "ladder", "follow", "seed")
"""The config groups that results depend on. They are fixed for a folder, and MLflow parameters."""
PLACES = (
    "data.path",
    "data.catalogue",
    "data.orbits",
    "data.cache_dir",
    "gaps.file",
    "galaxy.catalogue",
    "follow.results",
)
"""Where files lie may change; the fingerprint of the data covers what they hold."""
UNSET = ("data.time_reversed", False), ("ladder.budget_minutes", None), ("galaxy.subtract", "auto")
"""A key that the first release lacked counts only when it is set, so that folders keep their names."""
BATCH = 1000
DESCRIBED = ("upsilon", "chirp_mass", "f_in", "log_odds", "false_alarms", "p_astro")
FITTED = (
    *("fap_gumbel", "fap_power_law", "fap_global"),
    *("gumbel_location", "gumbel_scale", "power_law_index", "power_law_cut"),
)
DISTRIBUTIONS = (
    *("noise_upsilon", "planted_upsilon", "planted_reached"),
    *("surrogate_log_odds", "surrogate_gaussian_log_odds", "surrogate_f_in"),
)
MEASURED = ("trials", "false_alarms_error", "surrogate_searches", "noise_scale")
OF_EVENTS = ("upsilon", "rank", "fap", "expected_snr", "excluded_snr", "excluded_distance")

Series = dict[str, dict[int, float]]  # by key, then by step


@dataclass(frozen=True)
class TrackingSettings:
    enabled: bool = True
    uri: str = "sqlite:///mlflow.db"
    experiment: str = "raysearch"


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def science_of(config: Mapping[str, Any]) -> dict[str, Any]:
    items = (item for item in flatten(config) if item not in UNSET)
    science = {k: v for k, v in items if k.split(".")[0] in SCIENCE and k not in PLACES}
    return science if science["noise.psd"] in BUILT_IN else science | {"noise.psd": "given"}


def metric_key(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_ -]|^$", "_", name.replace(".", "p"))[:100]


def _event_series(results: Results) -> Series:
    events = rows(results.events)
    series: Series = {
        "events": {0: len(events)},
        "detections": {0: sum(event["status"] == "detected" for event in events)},
        "duty_cycle": {0: results.about["duty_cycle"]},
    }
    for event in events:
        prefix = f"event/{metric_key(event['event'])}"
        series |= {f"{prefix}/{name}": {event["shifts"]: event[name]} for name in OF_EVENTS}
        if details := results.details.get(event["event"]):
            series[f"{prefix}/background"] = dict(enumerate(details["background"].tolist()))
    return series


def _series(results: Results) -> Series:
    if results.events:
        return _event_series(results)
    maxima = results.tiles["upsilon"].tolist()
    series: Series = {"tile_upsilon": dict(enumerate(maxima))}
    series |= {
        f"false_alarms/{key}": dict(enumerate(results.data[key].tolist()))
        for key in DISTRIBUTIONS
        if key in results.data
    }
    if "log_odds" in results.data:  # the step is the rank in quarters, as it must be a whole number
        curve = zip(results.data["log_odds"], results.data["false_alarms"].tolist(), strict=True)
        series["false_alarms/gaussian"] = {round(4 * r): n for r, n in curve if 1e-6 < n < 1e3}
    summary = {
        **{f"false_alarms/{k}": v for k in MEASURED if (v := results.about.get(k)) is not None},
        "tile_upsilon_max": max(filter(isfinite, maxima), default=float("nan")),
        "tiles": len(maxima),
        "candidates": len(results.candidates["name"]),
        "detections": int(results.candidates["detection"].sum()),
        "duty_cycle": results.about["duty_cycle"],
        **{f"seconds/{stage}": value for stage, value in results.about["stages"].items()},
    }
    if rate := results.about["rate"]:
        summary |= dict(zip(("rate/low", "rate/median", "rate/high"), rate, strict=True))
        series["rate/posterior_at"] = dict(enumerate(results.data["rate"].tolist()))
        series["rate/posterior"] = dict(enumerate(results.data["rate_density"].tolist()))
    upsilon = {}
    for row in rows(results.candidates):
        prefix, upsilon[row["name"]] = f"candidate/{metric_key(row['name'])}", row["upsilon"]
        summary |= {f"{prefix}/{name}": row[name] for name in DESCRIBED}
        series |= {f"{prefix}/{name}": {row["realisations"]: row[name]} for name in FITTED}
        background = results.details[row["name"]]["background"]
        series[f"{prefix}/background"] = dict(enumerate(background.tolist()))
    # The UI sorts keys by name and shows few at a time, so these are named to come first.
    seen: Counter[str] = Counter()  # missed sources count too, so that runs' keys line up
    for row in rows(results.sources):
        key = metric_key(row["source"])
        seen[key] += 1
        if row["candidate"]:
            unique = key if seen[key] == 1 else f"{key}/{seen[key]}"
            summary[f"by_source/{unique}/upsilon"] = upsilon[row["candidate"]]
    # A summary's step is the number of tiles done, so that it can change when one is retried.
    step = sum(map(isfinite, maxima))
    return series | {key: {step: value} for key, value in summary.items()}


class MlflowRun:
    """One MLflow run for a search. It logs from a thread, so that workers never wait for it."""

    def __init__(
        self, settings: TrackingSettings, search_id: str, config: Mapping[str, Any], began: float
    ) -> None:
        self.began = began  # Unix seconds
        self._settings, self._search_id, self._config = settings, search_id, config
        self._thread = ThreadPoolExecutor(1)
        self._last: Future[None] | None = None
        self._logged: Series = {}
        self.error: str | None = None  # of the latest attempt

    @cached_property
    def _run(self) -> tuple[Any, str]:
        os.environ.update(OFFLINE)
        os.environ.update({key: os.environ.get(key, value) for key, value in IMPATIENT.items()})
        from mlflow import MlflowClient
        from mlflow.entities import Param, RunTag

        uri, name = self._settings.uri, self._settings.experiment
        local = local_database(uri)
        if local:
            local.parent.mkdir(parents=True, exist_ok=True)
        # Runs started together would race to create the database.
        with FileLock(f"{local}.lock") if local else nullcontext():
            if local:
                follow_move(local)
            client = MlflowClient(f"sqlite:///{local}" if local else uri)
            found = client.get_experiment_by_name(name)
            artifacts = artifact_folder(local).as_uri() if local else None
            experiment = found.experiment_id if found else client.create_experiment(name, artifacts)
        runs = client.search_runs([experiment], f"tags.search_id = '{self._search_id}'")
        tags = {"search_id": self._search_id}
        name = self._config["task"] if self._config["name"] == "search" else self._config["name"]
        run = runs[0] if runs else client.create_run(experiment, int(1000 * self.began), tags, name)
        science = science_of(self._config)
        client.log_batch(
            run.info.run_id,
            params=[Param(k, str(v)) for k, v in science.items() if k not in run.data.params],
            tags=[
                RunTag(k, readable(str(v)))
                for k, v in flatten(self._config)
                if k not in science and k != "tracking.uri"  # it may hold a password
            ],
        )
        self._logged = {}
        for key in run.data.metrics:
            points = sorted(
                client.get_metric_history(run.info.run_id, key), key=lambda p: p.timestamp
            )
            self._logged[key] = {point.step: point.value for point in points}
        return client, run.info.run_id

    def _log_series(self, series: Series) -> None:
        client, run = self._run
        from mlflow.entities import Metric

        now = int(1000 * time.time())
        points = [
            Metric(key, float(value), now, int(step))
            for key, steps in series.items()
            for step, value in steps.items()
            if isfinite(value) and value != self._logged.get(key, {}).get(step)
        ]
        for first in range(0, len(points), BATCH):
            client.log_batch(run, metrics=points[first : first + BATCH])
            for point in points[first : first + BATCH]:
                self._logged.setdefault(point.key, {})[point.step] = point.value

    def _log_results(self, results: Results, folder: Path) -> None:
        self._log_series(_series(results))
        client, run = self._run
        client.set_tag(run, "data", readable(results.about["origin"]))
        client.log_dict(run, results.config, "config.yaml")
        for path in sorted(folder.iterdir()):
            if path.name in ("figures", "posteriors", "alerts"):
                client.log_artifacts(run, str(path), path.name)
            elif path.name == "results.h5" or (
                path.suffix in (".csv", ".html") and path.name[0] != "."
            ):
                client.log_artifact(run, str(path))

    def _submit(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
                self.error = None
            except Exception as error:  # MLflow's stores and transports raise many kinds
                self.__dict__.pop("_run", None)  # read again what did arrive
                self.error = (str(error).strip() or repr(error)).splitlines()[0][:200]

        if self._settings.enabled:
            self._last = self._thread.submit(guarded)

    @property
    def is_idle(self) -> bool:
        return self._last is None or self._last.done()

    def log_series(self, series: Series) -> None:
        self._submit(lambda: self._log_series(series))

    def log_results(self, results: Results, folder: Path) -> None:
        self._submit(lambda: self._log_results(results, folder))

    def log_file(self, path: Path) -> None:
        self._submit(lambda: self._run[0].log_artifact(self._run[1], str(path)))

    def close(self, status: str, patience: float | None = None, ended: float | None = None) -> None:
        """End the run as FINISHED, FAILED or KILLED, waiting at most `patience` seconds.

        `ended` is in Unix seconds, and by default now.
        """

        def end() -> None:
            if failed := self.error:
                raise RuntimeError(failed)
            self._run[0].set_terminated(self._run[1], status, int(1000 * (ended or time.time())))

        if self._last:  # a search that never began leaves no run
            self._submit(end)
        self._thread.shutdown(wait=False)
        try:
            if self._last:
                self._last.result(patience)
        except TimeoutError:
            self.error = "it did not answer in time"
