"""What the pipeline asks of a runner, and what it hands to one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from raysearch.common import RaysearchError, require
from raysearch.device.backends import Backend, open_device
from raysearch.jobs.job import Job, Record, Worker


@dataclass(frozen=True)
class ComputeSettings:
    backend: Backend = "auto"
    workers: int | None = None  # the most GPUs, and the most cores, to use; by default all
    tiles_per_gpu: int = 4  # in flight at once, so that small batches and the host overlap
    address: str | None = None  # of a running Ray cluster
    wall_time_minutes: float | None = None
    actors_per_gpu: int = 1  # each has an interpreter of its own, and its own copy of the data

    def __post_init__(self) -> None:
        for key in ("workers", "wall_time_minutes"):
            value = getattr(self, key)
            require(value is None or 0 < value < 1e6, f"compute.{key} must be positive, or null")
        require(1 <= self.tiles_per_gpu <= 64, "compute.tiles_per_gpu must be 1 to 64")
        require(
            1 <= self.actors_per_gpu <= self.tiles_per_gpu,
            f"compute.actors_per_gpu must be 1 to compute.tiles_per_gpu ({self.tiles_per_gpu}), "
            "since the actors share those tiles",
        )


class Setup:
    """Makes a worker. Ray sends it, with any data that a subclass holds, to each node once."""

    def __call__(self, backend: Backend) -> Worker:
        return Worker(open_device(backend))

    @property
    def size(self) -> int:
        """Bytes of those data."""
        return 0


@dataclass(frozen=True)
class Failure:
    """In place of an exception, whose class the driver may not have."""

    reason: str
    out_of_memory: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        kind = "" if isinstance(error, RaysearchError) else f"{type(error).__name__}: "
        return cls(f"{kind}{error}", isinstance(error, MemoryError))


class Runner(Protocol):
    """It serves one search."""

    def start(self, setup: Setup) -> None:
        """Called before the first job, and not at all if there is none."""

    def slots(self) -> int:
        """How many jobs it could run at once, after its start."""

    def has_gpus(self) -> bool:
        """Whether GPUs search the tiles, which leaves the cores free. Asked after its start."""

    def begin(self, jobs: Sequence[Job]) -> None:
        """Start the jobs in order, and return at once. Calls of `run` yield them as they end."""

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record | Failure]]:
        """Begin those that are not under way, and yield each job that ends until these all have."""
