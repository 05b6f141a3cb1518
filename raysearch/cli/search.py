"""The pipeline on Ray, kept in an output folder and in MLflow."""

from raysearch.cli.dry_run import show_plan
from raysearch.cluster.runner import RayRunner
from raysearch.conditioning.prepare import Dataset
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import load_dataset
from raysearch.pipeline.search import run_search
from raysearch.pipeline.tracker import open_tracker
from raysearch.record.journal import Journal
from raysearch.record.terminal import console, describe


def _dataset(config: Config, journal: Journal) -> Dataset:
    with RayRunner.on_cores(config.compute) as runner:
        return load_dataset(config, journal, runner)


def search(config: Config) -> int:
    """Returns the exit code."""
    if config.dry_run:
        show_plan(config, load_dataset(config))
        return 0
    runner = RayRunner(config.compute)
    with open_tracker(config) as tracker, runner:
        results = run_search(config, _dataset(config, tracker.journal), runner, tracker)
        console.print(f"\n{describe(results)}")
        tracker.name_failures(results.about["failures"])
    return tracker.exit_code
