"""The pipeline on Ray, kept in an output folder and in MLflow."""

from collections.abc import Callable
from functools import partial

from raysearch.cli.dry_run import show_plan
from raysearch.cluster.runner import RayRunner
from raysearch.common.console import console
from raysearch.conditioning.prepare import Dataset
from raysearch.jobs.journal import Journal
from raysearch.jobs.runner import Runner
from raysearch.pipeline.archive import read_events, run_archive
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import load_dataset
from raysearch.pipeline.search import run_search
from raysearch.pipeline.tracker import Tracker, open_tracker
from raysearch.record.results import Results
from raysearch.record.terminal import describe


def _dataset(config: Config, journal: Journal) -> Dataset:
    with RayRunner(config.compute) as runner:
        return load_dataset(config, journal, runner)


def _tracked(config: Config, run: Callable[[Dataset, Runner, Tracker], Results]) -> int:
    """Returns the exit code."""
    runner = RayRunner(config.compute)
    with open_tracker(config) as tracker, runner:
        results = run(_dataset(config, tracker.journal), runner, tracker)
        console.print(f"\n{describe(results)}")
        tracker.name_failures(results.about["failures"])
    return tracker.exit_code


def search(config: Config) -> int:
    if config.dry_run:
        show_plan(config, load_dataset(config))
        return 0
    return _tracked(config, partial(run_search, config))


def archival(config: Config) -> int:
    return _tracked(config, partial(run_archive, config, read_events(config)))
