"""How well the workers scale: real ones on this machine, and many that only sleep."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.cluster.runner import RayRunner
from raysearch.conditioning.prepare import model_dataset
from raysearch.jobs.job import Job, Record
from raysearch.jobs.journal import open_journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import DAY
from raysearch.pipeline.config import Config
from raysearch.record.tracking import MlflowRun
from raysearch.search.bands import bands_of
from raysearch.search.effort import plan_tile
from raysearch.search.jobs import BackgroundJob
from raysearch.search.observation import Observation
from raysearch.search.searcher import SearchSetup
from raysearch.search.tiles import Tile

TILES = [Tile((35.0, 40.0), (0.011, 0.012)), Tile((25.0, 26.0), (0.0235, 0.024))]
REPEATS = 6
SLEEPERS, SLEEPS = 40, 40  # workers, and tiles of one second for each


@dataclass(frozen=True)
class Sleep:
    key: str
    cost: float = 1.0

    def run(self, searcher: Any) -> Record:
        began = time.time()
        time.sleep(self.cost)
        return {"upsilon": 50.0, "began": began, "ended": time.time()}


class _Idle(SearchSetup):
    def __call__(self, backend: str) -> Any:
        return None


def _timed(
    config: Config, workers: int, setup: SearchSetup, jobs: Sequence[Job]
) -> tuple[float, list[Record]]:
    """Seconds for the jobs, with the journal and MLflow at work and every worker started."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        tracking = replace(config.tracking, enabled=True, uri=f"sqlite:///{folder}/mlflow.db")
        mlflow = MlflowRun(tracking, "scaling", config.as_dict(), time.time())
        mlflow.log_series({"started": {0: 1.0}})
        runner = stack.enter_context(RayRunner(ComputeSettings("cpu", workers)))
        queue = JobQueue(runner, setup, stack.enter_context(open_journal(Path(folder))))
        for attempt in range(1000):
            sleeps = queue.run([Sleep(f"wait {attempt} {i}") for i in range(workers)], "").values()
            if np.ptp([sleep["began"] for sleep in sleeps]) < 0.5 and mlflow.is_idle:
                break

        def track(done: dict[str, Record]) -> None:
            maxima = [record["upsilon"] for record in done.values()]
            mlflow.log_series({"tile_upsilon": dict(enumerate(maxima))})

        began = time.perf_counter()
        records = queue.run(jobs, "", track)
        seconds = time.perf_counter() - began
        mlflow.close("FINISHED")
    return seconds, list(records.values())


def measure_scaling(config: Config) -> dict[str, float]:
    dataset = bands_of(model_dataset(730.5 * DAY), TILES)
    setup = SearchSetup(dataset, config.tiles, config.ladder, config.seed)
    planned = [plan_tile(tile, Observation.of(dataset.finest), config.ladder) for tile in TILES]
    jobs = [BackgroundJob(each, i) for each in planned for i in range(REPEATS)]
    one, two = (_timed(config, workers, setup, jobs)[0] for workers in (1, 2))
    sleeps = [Sleep(f"tile {i}") for i in range(SLEEPERS * SLEEPS)]
    seconds, records = _timed(config, SLEEPERS, _Idle(**vars(setup)), sleeps)
    busy = sum(record["ended"] - record["began"] for record in records) / (SLEEPERS * seconds)
    return {"speed of two workers over one": one / two, f"busy share of {SLEEPERS} workers": busy}
