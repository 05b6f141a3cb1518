"""Run jobs in this process. Kernels release the interpreter, so threads use every core."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from raysearch.device.cpu import available_cores
from raysearch.runners.base import ComputeSettings, Setup
from raysearch.search.jobs import Job, Record


class LocalRunner:
    """On the CPU, or on one GPU. A job's error is raised, not retried."""

    def __init__(self, compute: ComputeSettings) -> None:
        self._compute = compute

    def start(self, setup: Setup) -> None:
        self._searcher = setup(self._compute.backend)

    def slots(self) -> int:
        count = self._compute.tiles_per_gpu if self._searcher.device.is_gpu else available_cores()
        return min(self._compute.workers or count, count)

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        alone, threads, too_large = self._searcher, ThreadPoolExecutor(self.slots()), []
        try:
            futures = {threads.submit(j.run, replace(alone, may_halve=False)): j for j in jobs}
            for future in as_completed(futures):
                if isinstance(future.exception(), MemoryError):
                    too_large.append(futures.pop(future))  # its traceback holds device memory
                else:
                    yield futures.pop(future), future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        del future
        yield from ((job, job.run(alone)) for job in too_large)
