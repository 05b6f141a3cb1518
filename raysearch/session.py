"""Run jobs on Ray, once: what the journal already holds is not run again."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property

from raysearch import stopping
from raysearch.cluster.actors import Actors
from raysearch.cluster.pool import Pool
from raysearch.cluster.runtime import available_cores, joined_ray, local_ray
from raysearch.cluster.worker import Failure, Setup
from raysearch.config import ComputeSettings, Config
from raysearch.console import progress, show_whereabouts
from raysearch.device.backends import Backend
from raysearch.device.gpu import gpu_count, why_no_gpu
from raysearch.errors import BackendError
from raysearch.record.journal import Journal, open_journal
from raysearch.record.tracking import Tracker, science_of
from raysearch.search.jobs import Job, Record

REFRESH_EVERY = 30.0  # s between calls of a `watch` function
GOODBYE = 2.0  # s that a stopped run waits for MLflow

log = logging.getLogger("raysearch")


def local_backend(compute: ComputeSettings) -> Backend:
    """On a cluster it is the nodes' GPUs that count, not the driver's."""
    if compute.address is not None or compute.backend == "cpu":
        return compute.backend
    reason = why_no_gpu()
    if reason and compute.backend == "cuda":
        raise BackendError(f"compute.backend=cuda needs a GPU, but {reason}")
    return "cpu" if reason else "cuda"


class Session:
    """A `Runner`. Ray starts with the first job that is missing, and ends with the `stack`."""

    def __init__(
        self, stack: ExitStack, compute: ComputeSettings, journal: Journal, setup: Setup, size: int
    ) -> None:
        self._stack, self._compute, self._journal = stack, compute, journal
        self._setup, self._size = setup, size
        self.failures: dict[str, str] = {}

    @cached_property
    def _pool(self) -> Pool:
        compute = self._compute
        backend, limit = local_backend(compute), compute.workers
        if compute.address is None:
            cores, gpus = limit or available_cores(), gpu_count() if backend == "cuda" else 0
            limit = min(limit or gpus, gpus) if gpus else cores
            self._stack.enter_context(local_ray(cores, gpus, self._size))
        else:
            self._stack.enter_context(joined_ray(compute.address))
        stopping.listen()
        return Pool(Actors(self._setup, backend, limit, compute.tiles_per_gpu))

    def stored(self, jobs: Sequence[Job]) -> dict[str, Record]:
        return {job.key: record for job in jobs if (record := self._journal.get(job.key))}

    def __call__(
        self,
        jobs: Sequence[Job],
        title: str,
        watch: Callable[[dict[str, Record]], None] | None = None,
    ) -> dict[str, Record]:
        """`watch` sees the results so far, every half minute."""
        done = self.stored(jobs)
        missing = {j.key: j for j in jobs if j.key not in done and j.key not in self.failures}
        if not missing:
            return done
        if done and title:
            log.info("Resuming: %d of %d are done", len(done), len(jobs))
        pool, watched = self._pool, time.monotonic()
        with progress(title, [job.cost for job in missing.values()]) as advance:
            for job, result in pool.run(list(missing.values())):
                if isinstance(result, Failure):
                    self.failures[job.key] = result.reason
                    log.warning("Giving up on %s: %s", job.key, result.reason)
                else:
                    self._journal.put(job.key, result)
                    done[job.key] = result
                advance(job.cost)
                if watch and time.monotonic() > watched + REFRESH_EVERY:
                    watch(done)
                    watched = time.monotonic()
        return done


@contextmanager
def workplace(config: Config) -> Iterator[tuple[ExitStack, Journal, Tracker]]:
    """The output folder, locked and checked against the settings, and its MLflow run."""
    local_backend(config.compute)
    with open_journal(config.folder) as journal:
        journal.insist("settings", science_of(config.as_dict()) | {"task": config.task})
        tracker = Tracker(config.tracking, journal.search_id, config.as_dict())
        try:
            with ExitStack() as stack:
                yield stack, journal, tracker
        except BaseException as error:
            tracker.close("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED", GOODBYE)
            raise
        tracker.close("FAILED" if tracker.failed else "FINISHED")
    show_whereabouts(config.folder, config.tracking, tracker.error)
