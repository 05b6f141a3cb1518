"""How well the workers scale: real ones on this machine, and many that only sleep."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.cluster.worker import SearchSetup, Setup
from raysearch.config import ComputeSettings, Config
from raysearch.data.prepare import Dataset, TrancheSettings
from raysearch.data.tranches import Tranches
from raysearch.record.journal import open_journal
from raysearch.record.tracking import Tracker
from raysearch.search.jobs import BackgroundJob, Job, Record
from raysearch.search.plan import plan_tile
from raysearch.search.tile_search import observation_of
from raysearch.search.tiles import Tile
from raysearch.session import Session

TILES = [Tile((35.0, 40.0), (0.011, 0.012)), Tile((25.0, 26.0), (0.0235, 0.024))]
REPEATS = 6
SLEEPERS, NAPS = 40, 40  # workers, and tiles of one second for each


@dataclass(frozen=True)
class Nap:
    key: str
    cost: float = 1.0

    def run(self, searcher: Any) -> Record:
        began = time.time()
        time.sleep(self.cost)
        return {"upsilon": 50.0, "began": began, "ended": time.time()}


def _no_data(backend: str) -> Any:
    return None


def _timed(
    config: Config, workers: int, setup: Setup, jobs: Sequence[Job]
) -> tuple[float, list[Record]]:
    """Seconds for the jobs, with the journal and MLflow at work and every worker started."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        journal = stack.enter_context(open_journal(folder))
        tracking = replace(config.tracking, enabled=True, uri=f"sqlite:///{folder}/mlflow.db")
        tracker = Tracker(tracking, journal.search_id, config.as_dict())
        tracker.log_series({"started": {0: 1.0}})
        session = Session(stack, ComputeSettings("cpu", workers), journal, setup, 400_000_000)
        for attempt in range(1000):
            naps = session([Nap(f"wait {attempt} {i}") for i in range(workers)], "").values()
            if np.ptp([nap["began"] for nap in naps]) < 0.5 and tracker.is_idle:
                break

        def track(done: dict[str, Record]) -> None:
            tracker.log_series(
                {"tile_upsilon": dict(enumerate(r["upsilon"] for r in done.values()))}
            )

        began = time.perf_counter()
        records = session(jobs, "", track)
        seconds = time.perf_counter() - began
        tracker.close("FINISHED")
    return seconds, list(records.values())


def measure_scaling(config: Config, tranches: Tranches) -> dict[str, float]:
    by_length = {tranches.length: tranches}
    dataset = Dataset(
        TrancheSettings(), by_length, np.empty((0, 2)), 1, tranches.duration, 0, "", ()
    )
    setup = SearchSetup(dataset, config.tiles, config.ladder, config.seed)
    planned = [plan_tile(tile, observation_of(tranches), config.ladder) for tile in TILES]
    jobs = [BackgroundJob(each, i) for each in planned for i in range(REPEATS)]
    one, two = (_timed(config, workers, setup, jobs)[0] for workers in (1, 2))
    naps = [Nap(f"tile {i}") for i in range(SLEEPERS * NAPS)]
    seconds, records = _timed(config, SLEEPERS, _no_data, naps)
    busy = sum(record["ended"] - record["began"] for record in records) / (SLEEPERS * seconds)
    return {"speed of two workers over one": one / two, f"busy share of {SLEEPERS} workers": busy}
