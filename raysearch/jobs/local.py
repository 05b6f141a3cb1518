"""Run jobs in this process. Kernels release the interpreter, so threads use every core."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import replace

from raysearch.common.threads import available_cores
from raysearch.jobs.job import HostJob, Job, Record
from raysearch.jobs.runner import ComputeSettings, Setup


class LocalRunner:
    """On the CPU, or on one GPU. A job's error is raised, not retried."""

    def __init__(self, compute: ComputeSettings) -> None:
        self._compute = compute

    def start(self, setup: Setup) -> None:
        self._worker, self._under_way = setup(self._compute.backend), dict[Future, Job]()
        self._threads = self._cores = ThreadPoolExecutor(self.slots())
        if self.has_gpus():
            self._cores = ThreadPoolExecutor(self._at_most(available_cores()))

    def _at_most(self, count: int) -> int:
        return min(self._compute.workers or count, count)

    def has_gpus(self) -> bool:
        return self._worker.device.is_gpu

    def slots(self) -> int:
        return self._at_most(self._compute.tiles_per_gpu if self.has_gpus() else available_cores())

    def begin(self, jobs: Sequence[Job]) -> None:
        begun = {job.key for job in self._under_way.values()}
        shared = replace(self._worker, may_halve=False)
        for job in jobs:
            if job.key not in begun:
                threads = self._cores if isinstance(job, HostJob) else self._threads
                self._under_way[threads.submit(job.run, shared)] = job

    def _ended(self, awaited: set[str]) -> Iterator[tuple[Job, Record | None]]:
        """With None for a job that ran out of memory."""
        for future in as_completed(list(self._under_way)):
            job = self._under_way.pop(future)
            if isinstance(error := future.exception(), MemoryError):
                error.__traceback__ = None  # it holds device memory
                yield job, None
            else:
                yield job, future.result()
            awaited.discard(job.key)
            if not awaited:
                return

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record]]:
        self.begin(jobs)
        too_large = []
        try:
            for job, record in self._ended({job.key for job in jobs}):
                if record is None:
                    too_large.append(job)
                else:
                    yield job, record
        except BaseException:
            for threads in (self._threads, self._cores):
                threads.shutdown(wait=False, cancel_futures=True)
            raise
        yield from ((job, job.run(self._worker)) for job in too_large)
