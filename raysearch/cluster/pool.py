"""Keep one actor on each GPU or core of whatever nodes are alive, and feed them from a queue."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from raysearch.cluster.worker import Setup, Worker
from raysearch.errors import BackendError
from raysearch.search.jobs import Job, Record
from raysearch.statistic.backends import Backend

ATTEMPTS = 3  # of a job that raises or takes its worker with it
LOOK_EVERY = 2.0  # s between looks for nodes that have joined
PATIENCE = 600.0  # s without any worker before the search gives up
FAILED_STARTS = 5  # of workers on one node, after which it is left alone

log = logging.getLogger("raysearch")


@dataclass(frozen=True)
class Failure:
    reason: str


@dataclass(eq=False)
class _Actor:
    handle: Any
    node: str
    job: Job | None = None  # None while it starts or rests


class Pool:
    """Ray must be running. It is imported late, because it reads its settings on import."""

    def __init__(self, setup: Setup, backend: Backend, workers: int | None) -> None:
        import ray

        self._ray, self._setup, self._limit = ray, ray.put(setup), workers
        has_gpu = ray.cluster_resources().get("GPU", 0) > 0
        if backend == "cuda" and not has_gpu:
            raise BackendError("compute.backend=cuda needs a GPU, but Ray has none")
        self.backend: Backend = "cuda" if has_gpu and backend != "cpu" else "cpu"
        self._busy: dict[Any, _Actor] = {}
        self._resting: list[_Actor] = []
        self._failed_starts: Counter[str] = Counter()
        self._looked = -LOOK_EVERY
        self._staffed = time.monotonic()

    @property
    def size(self) -> int:
        return len(self._busy) + len(self._resting)

    def _hire(self) -> None:
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        self._looked = time.monotonic()
        present = Counter(actor.node for actor in [*self._busy.values(), *self._resting])
        resource = "GPU" if self.backend == "cuda" else "CPU"
        for node in self._ray.nodes():
            name = node["NodeID"]
            if not node["Alive"] or self._failed_starts[name] >= FAILED_STARTS:
                continue
            for _ in range(int(node["Resources"].get(resource, 0)) - present[name]):
                if self._limit is not None and self.size >= self._limit:
                    break
                handle = (
                    self._ray.remote(Worker)
                    .options(
                        num_cpus=int(resource == "CPU"),
                        num_gpus=int(resource == "GPU"),
                        scheduling_strategy=NodeAffinitySchedulingStrategy(name, soft=False),
                    )
                    .remote()
                )
                self._busy[handle.start.remote(self._setup, self.backend)] = _Actor(handle, name)
        if self.size:
            self._staffed = self._looked
        elif self._looked - self._staffed > PATIENCE or any(
            count >= FAILED_STARTS for count in self._failed_starts.values()
        ):
            raise BackendError(f"no node with a {resource} can run a worker; run again to resume")

    def _collect(self, reference: Any, actor: _Actor) -> Record | Failure:
        errors = self._ray.exceptions
        try:
            result = self._ray.get(reference)
        except errors.RayTaskError as error:
            if actor.job is None:
                raise BackendError(f"a worker failed its start-up check: {error.cause}") from error
            result = Failure(f"{type(error.cause).__name__}: {error.cause}")
        except errors.RayError as error:
            self._failed_starts[actor.node] += actor.job is None
            result = Failure(f"its worker was lost ({type(error).__name__})")
        if isinstance(result, Failure):
            self._ray.kill(actor.handle)  # after a CUDA error, only a new process is sound
        else:
            self._resting.append(actor)
        return result

    def _feed(self, queue: deque[Job]) -> None:
        while queue and self._resting:
            actor = self._resting.pop()
            actor.job = queue.popleft()
            self._busy[actor.handle.run.remote(actor.job)] = actor

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record | Failure]]:
        """Start the jobs in order, and yield each as it ends or fails for the last time."""
        queue, left = deque(jobs), len(jobs)
        attempts: Counter[str] = Counter()
        while left:
            if time.monotonic() - self._looked >= LOOK_EVERY:
                self._hire()
            self._feed(queue)
            if not self._busy:
                time.sleep(0.2)
            self._ray.wait(list(self._busy), timeout=0.5)
            ready, _ = self._ray.wait(list(self._busy), num_returns=len(self._busy) or 1, timeout=0)
            ended = []
            for reference in ready:
                actor = self._busy.pop(reference)
                result, job = self._collect(reference, actor), actor.job
                if job is None:
                    continue
                attempts[job.key] += 1
                if isinstance(result, Failure) and attempts[job.key] < ATTEMPTS:
                    log.warning("Trying %s again: %s", job.key, result.reason)
                    queue.appendleft(job)
                else:
                    ended.append((job, result))
            self._feed(queue)  # before the results are stored, so that no worker waits for that
            left -= len(ended)
            yield from ended
