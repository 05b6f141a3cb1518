"""What runs inside a Ray actor."""

from collections.abc import Callable
from dataclasses import dataclass

from raysearch.data.prepare import Dataset
from raysearch.search.jobs import Job, Record, Searcher
from raysearch.search.ladder import LadderSettings
from raysearch.search.selfcheck import check_kernels
from raysearch.search.tiles import Region
from raysearch.statistic.backends import Backend, open_device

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
        check_kernels(device)
        return Searcher(device, self.dataset, self.region, self.ladder, self.seed)

    @property
    def size(self) -> int:
        """Bytes."""
        return sum(t.spectra.nbytes + t.gain.nbytes for t in self.dataset.by_length.values())


class Worker:
    def start(self, setup: Setup, backend: Backend) -> None:
        self.searcher = setup(backend)

    def run(self, job: Job) -> Record:
        return job.run(self.searcher)
