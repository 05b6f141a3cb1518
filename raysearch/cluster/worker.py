"""What runs inside a Ray actor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from raysearch.data.prepare import Dataset
from raysearch.device.backends import Backend, open_device
from raysearch.errors import RaysearchError
from raysearch.search.jobs import Job, Record, Searcher
from raysearch.search.ladder import LadderSettings
from raysearch.search.selfcheck import check_device
from raysearch.search.tiles import Region

Setup = Callable[[Backend], Searcher]
"""Makes an actor's state. Ray sends it, data and all, to each node once."""


@dataclass(frozen=True, eq=False)
class SearchSetup:
    dataset: Dataset
    region: Region
    ladder: LadderSettings
    seed: int

    def __call__(self, backend: Backend) -> Searcher:
        device = open_device(backend)
        check_device(device)
        searcher = Searcher(device, self.dataset, self.region, self.ladder, self.seed)
        for tranches in self.dataset.by_length.values():
            searcher.hold(tranches)
        return searcher

    @property
    def size(self) -> int:
        """Bytes."""
        return sum(t.spectra.nbytes + t.gain.nbytes for t in self.dataset.by_length.values())


@dataclass(frozen=True)
class Failure:
    """In place of an exception, whose class the driver may not have."""

    reason: str
    out_of_memory: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        kind = "" if isinstance(error, RaysearchError) else f"{type(error).__name__}: "
        return cls(f"{kind}{error}", isinstance(error, MemoryError))


class Worker:
    """On a GPU, `run` is called from several threads at once."""

    def node(self) -> str:
        import ray

        return ray.get_runtime_context().get_node_id()

    def start(self, setup: Setup, backend: Backend) -> Failure | None:
        try:
            self.searcher = setup(backend)
        except Exception as error:
            return Failure.of(error)
        return None

    def run(self, job: Job, alone: bool) -> Record | Failure:
        try:
            return job.run(self.searcher if alone else replace(self.searcher, may_halve=False))
        except Exception as error:
            return Failure.of(error)
