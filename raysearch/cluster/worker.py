"""What runs inside a Ray actor."""

from dataclasses import replace

from raysearch.device.backends import Backend
from raysearch.runners.base import Failure, Setup
from raysearch.search.jobs import Job, Record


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
