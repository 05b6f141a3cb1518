"""Run `python -m raysearch` as a user would, and measure its time and its memory."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import NamedTuple

import psutil

from raysearch.common import BackendError, log
from raysearch.jobs.journal import Journal
from raysearch.pipeline.config import Config
from raysearch.validation.files import Made, last_lines

LOOK_EVERY = 5.0  # s between measurements of the memory


class Ran(NamedTuple):
    folder: Path
    seconds: float = nan  # unknown for a run that was resumed
    gigabytes: float = nan  # the most that all its processes held together


def _gigabytes(pid: int) -> float:
    """Pages that several processes share count once, where the system can tell."""
    total = 0
    with suppress(psutil.Error):
        for process in (parent := psutil.Process(pid), *parent.children(recursive=True)):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total / 1e9


def _watch(process: subprocess.Popen) -> float:
    """Wait for its end, and give its peak memory. If the campaign is stopped, so is the process."""
    most = 0.0
    try:
        while process.poll() is None:
            most = max(most, _gigabytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(LOOK_EVERY)
    finally:
        process.terminate()
    return most


@dataclass(frozen=True)
class Command:
    name: str  # of its output folder
    arguments: str
    data: Made | None = None  # by default, raysearch simulates the data

    @property
    def typed(self) -> str:
        words = [f'"{word}"' if "[" in word else word for word in self.arguments.split()]
        data = [f"data.path={self.data.name}"] if self.data else []
        return " ".join(["python -m raysearch", *words, *data])

    def _places(self, config: Config, store: Path) -> list[str]:
        """The overrides that keep the run within the campaign's folder, machine and MLflow store."""
        keys = {
            "output_dir": config.folder / "runs" / self.name,
            "data.path": self.data.make(store) if self.data else None,
            "data.cache_dir": store / "simulations",
            "compute.backend": config.compute.backend,
            "compute.workers": config.compute.workers,
            "tracking.enabled": config.tracking.enabled,
            "tracking.uri": config.tracking.uri,
            "tracking.experiment": config.tracking.experiment,
        }
        return [f"{key}='{value}'" for key, value in keys.items() if value is not None]

    def run(self, config: Config, store: Path, journal: Journal) -> Ran:
        folder = config.folder.resolve() / "runs" / self.name
        if done := journal.get(repr(self)):
            return Ran(folder, **done)
        command = [
            sys.executable,
            "-m",
            "raysearch",
            *self.arguments.split(),
            *self._places(config, store),
        ]
        is_resumed, log_file = folder.exists(), folder.with_name(f"{self.name}.log")
        folder.parent.mkdir(exist_ok=True)
        log.info("%s", self.typed)
        began = time.monotonic()
        with (
            log_file.open("a") as output,
            subprocess.Popen(command, stdout=output, stderr=output) as process,
        ):
            gigabytes = _watch(process)
        if process.returncode:
            raise BackendError(
                f"exit code {process.returncode} in {log_file}: {last_lines(log_file)}"
            )
        done = {"seconds": nan if is_resumed else time.monotonic() - began, "gigabytes": gigabytes}
        journal.put(repr(self), done)
        return Ran(folder, **done)
