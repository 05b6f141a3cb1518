"""Run jobs on Ray: a private one on this machine, or the cluster at `compute.address`."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from raysearch.cluster.actors import Actors
from raysearch.cluster.pool import Pool
from raysearch.cluster.runtime import joined_ray, local_ray
from raysearch.common.threads import available_cores
from raysearch.device.backends import Backend, local_backend
from raysearch.device.gpu import gpu_count
from raysearch.jobs.job import Job, Record
from raysearch.jobs.runner import ComputeSettings, Failure, Setup


class RayRunner(ExitStack):
    """Use it in a `with`, at whose end Ray stops."""

    def __init__(self, compute: ComputeSettings) -> None:
        super().__init__()
        self._compute = compute
        if compute.address is None:  # on a cluster it is the nodes' GPUs that count
            self._compute = replace(compute, backend=local_backend(compute.backend))

    def start(self, setup: Setup) -> None:
        compute, limit = self._compute, self._compute.workers
        limits: dict[Backend, int | None] = {"cpu": limit, "cuda": limit}
        handler = signal.getsignal(signal.SIGTERM)
        if compute.address is None:
            cores = limit or available_cores()
            gpus = gpu_count() if compute.backend == "cuda" else 0
            limits["cpu"], limits["cuda"] = cores, min(limit or gpus, gpus)
            self.enter_context(local_ray(cores, gpus, setup.size))
        else:
            self.enter_context(joined_ray(compute.address))
        signal.signal(signal.SIGTERM, handler)  # Ray puts in its own
        self._actors = Actors(setup, compute, limits)
        self._pool = Pool(self._actors)

    def slots(self) -> int:
        return self._actors.slots()

    def has_gpus(self) -> bool:
        return self._actors.has_gpus()

    def begin(self, jobs: Sequence[Job]) -> None:
        self._pool.begin(jobs)

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record | Failure]]:
        return self._pool.run(jobs)
