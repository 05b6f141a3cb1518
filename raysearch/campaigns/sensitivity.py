"""A campaign of injections on Ray, kept in an output folder and in MLflow."""

from functools import partial
from itertools import product

from raysearch.cluster.runner import RayRunner
from raysearch.common.console import console
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import condition, series_for
from raysearch.pipeline.tracker import open_tracker
from raysearch.record.results import rows
from raysearch.record.tracking import Series
from raysearch.sensitivity.campaign import run_campaign
from raysearch.sensitivity.in_data import RawData
from raysearch.sensitivity.results import Sensitivity

TRACKED = "effective_snr", "effective_snr_error", "expected_detections"


def _metrics(measured: Sensitivity) -> Series:
    series = {
        f"efficiency/{r['method']}/snr {r['snr']:g}": {r["injections"]: r["efficiency"]}
        for r in rows(measured.sensitivity)
        if r["region"] == "all"
    }
    for summary, key in product(rows(measured.effective_snr), TRACKED):
        series[key if summary["method"] == "lattice" else f"swarm/{key}"] = {0: summary[key]}
    return series


def run_sensitivity(config: Config) -> int:
    new_runner, cleaner = partial(RayRunner, config.compute), RayRunner(config.compute)
    with open_tracker(config) as tracker:
        series, raw = series_for(config, tracker.journal), None
        with cleaner:
            dataset = condition(config, series, tracker.journal, cleaner)
        if config.sensitivity.into == "data":
            raw = RawData(series, lambda own, runner: condition(config, own, runner=runner))
        del series
        measured = run_campaign(config, dataset, raw, new_runner, tracker.journal)
        paths = measured.save(config.folder)
        console.print(repr(measured))
        tracker.mlflow.log_series(_metrics(measured))
        for path in paths:
            tracker.mlflow.log_file(path)
        tracker.name_failures(measured.about["failures"])
    return tracker.exit_code
