"""Feed the actors from a queue, and try again what fails."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from raysearch.cluster.actors import Actor, Actors
from raysearch.common import log
from raysearch.jobs.job import HostJob, Job, Record
from raysearch.jobs.runner import Failure

ATTEMPTS = 3  # of a job that raises or takes its worker with it


class _Call(NamedTuple):
    job: Job
    actor: Actor
    slots: int  # that it takes up
    alone: bool


class Pool:
    """A job that has failed is next run alone on an actor, where no other can be the cause."""

    def __init__(self, actors: Actors) -> None:
        import ray

        self._ray, self._actors = ray, actors
        self._for_host, self._others = deque[Job](), deque[Job]()
        self._calls: dict[Any, _Call] = {}
        self._unfinished: set[str] = set()  # the keys of the jobs that wait or run
        self._failures: Counter[str] = Counter()

    def _queue_of(self, job: Job) -> deque[Job]:
        return self._for_host if isinstance(job, HostJob) else self._others

    def _adjust(self, at_once: bool = False) -> None:
        running = sum(isinstance(call.job, HostJob) for call in self._calls.values())
        self._actors.adjust(len(self._unfinished), len(self._for_host) + running, at_once)

    def _feed(self) -> None:
        for queue in (self._for_host, self._others):
            while queue:
                again = queue[0].key in self._failures
                free = [a for a in self._actors.all if a.load < a.slots and not (again and a.load)]
                if not (free := [actor for actor in free if self._actors.suits(actor, queue[0])]):
                    break
                job, actor = queue.popleft(), min(free, key=lambda each: each.load)
                call = _Call(job, actor, actor.slots if again else 1, again or actor.slots == 1)
                actor.load += call.slots
                self._calls[actor.handle.run.remote(job, call.alone)] = call

    def _collect(self, reference: Any) -> Iterator[tuple[Job, Record | Failure]]:
        job, actor, slots, alone = self._calls.pop(reference)
        actor.load -= slots
        try:
            result = self._ray.get(reference)
        except self._ray.exceptions.RayError as error:
            result = Failure(f"its worker was lost ({type(error).__name__})")
        failed = isinstance(result, Failure)
        crowded = failed and result.out_of_memory and not alone
        if crowded and actor.slots > 1:
            actor.slots -= 1
        if (failed and not crowded) or actor.slots == 0:
            self._actors.retire(actor)  # after a CUDA error, only a new process is sound
        if failed:
            self._failures[job.key] += not crowded
        if failed and self._failures[job.key] < ATTEMPTS:
            log.warning("Trying %s again: %s", job.key, result.reason)
            self._queue_of(job).appendleft(job)
        else:
            self._unfinished.remove(job.key)
            yield job, result

    def begin(self, jobs: Sequence[Job]) -> None:
        """See `Runner`."""
        for job in jobs:
            if job.key not in self._unfinished:
                self._unfinished.add(job.key)
                self._queue_of(job).append(job)
        self._adjust(at_once=True)  # or a short batch may never be seen whole

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record | Failure]]:
        """See `Runner`. A job has ended when it succeeds, or fails for the last time."""
        self.begin(jobs)
        keys = {job.key for job in jobs}
        while not keys.isdisjoint(self._unfinished):
            self._adjust()
            self._feed()
            starting = {actor.call: actor for actor in self._actors.all if actor.call is not None}
            if not (awaited := [*self._calls, *starting]):
                time.sleep(0.2)
                continue
            self._ray.wait(awaited, timeout=0.5)
            ended: list[tuple[Job, Record | Failure]] = []
            for reference in self._ray.wait(awaited, num_returns=len(awaited), timeout=0)[0]:
                if reference in starting:
                    self._actors.advance(starting[reference])
                else:
                    ended += self._collect(reference)
            self._feed()  # before the results are stored, so that no worker waits for that
            yield from ended
