"""Feed the actors from a queue, and try again what fails."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from raysearch.cluster.actors import Actor, Actors
from raysearch.common import log
from raysearch.runners.base import Failure
from raysearch.search.jobs import Job, Record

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
        self._queue: deque[Job] = deque()
        self._calls: dict[Any, _Call] = {}
        self._failures: Counter[str] = Counter()

    def _feed(self) -> None:
        while self._queue:
            again = self._queue[0].key in self._failures
            free = [a for a in self._actors.all if a.load < a.slots and not (again and a.load)]
            if not free:
                return
            job, actor = self._queue.popleft(), min(free, key=lambda each: each.load)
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
            self._queue.appendleft(job)
        else:
            yield job, result

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Record | Failure]]:
        """Start the jobs in order, and yield each as it ends or fails for the last time."""
        self._queue.extend(jobs)
        self._actors.adjust(len(jobs), at_once=True)  # or a short batch may never be seen whole
        while self._queue or self._calls:
            self._actors.adjust(len(self._queue) + len(self._calls))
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
