"""Keep an actor on each free GPU or core, and ask for more while there is work for them.

An actor that Ray cannot place yet is demand that an autoscaler sees. It takes the next GPU or
core to come free, and it ends with the driver.
"""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from raysearch.common import BackendError, log
from raysearch.device.backends import Backend
from raysearch.jobs.job import HostJob, Job, Record
from raysearch.jobs.runner import ComputeSettings, Failure, Setup

RESOURCES: dict[Backend, str] = {"cuda": "GPU", "cpu": "CPU"}
GPU_PARTS = 10_000  # Ray counts shares of a GPU in these
LOOK_EVERY = 2.0  # s between looks at the cluster
AHEAD = 32  # actors asked for beyond what is free, or as many as are placed if that is more
GRACE = 30.0  # s that an actor's process may take to answer, once Ray has placed it
PATIENCE = 900.0  # s without any worker before the search gives up
FAILED_STARTS = 5  # rounds of them on one node, after which it is left alone


class Worker:
    """What runs inside an actor. On a GPU, `run` is called from several threads at once."""

    def node(self) -> str:
        import ray

        return ray.get_runtime_context().get_node_id()

    def start(self, setup: Setup, backend: Backend) -> Failure | None:
        try:
            self.worker = setup(backend)
        except Exception as error:
            return Failure.of(error)
        return None

    def run(self, job: Job, alone: bool) -> Record | Failure:
        try:
            return job.run(self.worker if alone else replace(self.worker, may_halve=False))
        except Exception as error:
            return Failure.of(error)


@dataclass(eq=False)
class Actor:
    handle: Any
    backend: Backend
    asked: float  # when
    call: Any  # the step of its start that is under way, if any
    node: str | None = None  # known once it is placed
    slots: int = 0  # jobs that it may hold: none before its check, or once it is retired
    load: int = 0  # slots in use


class Actors:
    """Ray must be running. It is imported late, because it reads its settings on import.

    Beside GPUs, cores take only the host's jobs. With `auto` they take all jobs while no GPU is
    within reach. `limits` are the most GPUs and the most cores to use.
    """

    def __init__(
        self,
        setup: Setup,
        compute: ComputeSettings,
        limits: dict[Backend, int | None] | None = None,
    ) -> None:
        import ray

        self._ray, self._class, self._setup = ray, ray.remote(Worker), ray.put(setup)
        self._backend, self._limits = compute.backend, limits or {}
        self._sharing = {"cuda": compute.actors_per_gpu, "cpu": 1}  # actors on each GPU or core
        self._slots = {"cuda": compute.tiles_per_gpu // compute.actors_per_gpu, "cpu": 1}
        self.all: list[Actor] = []
        self._failed_starts: dict[str | None, set[float]] = defaultdict(set)
        self._fault: str | None = None  # why the latest start failed, unless one has worked since
        self._looked = self._gpu_seen = -float("inf")
        self._gpus = ray.cluster_resources().get("GPU", 0)
        self._last_placed = self._core_seen = time.monotonic()
        self._cores_take_all, self._has_no_core, self._said = True, False, ""

    def has_gpus(self) -> bool:
        on_cluster = "GPU" in self._ray.cluster_resources()
        return self._backend == "cuda" or (self._backend == "auto" and on_cluster)

    def slots(self) -> int:
        """The tiles that the cluster could hold at once, as it is now and were it all ours."""
        backend: Backend = "cuda" if self.has_gpus() else "cpu"
        count = max(int(self._ray.cluster_resources().get(RESOURCES[backend], 0)), 1)
        count = min(count, self._limits.get(backend) or count)
        return count * self._sharing[backend] * self._slots[backend]

    def suits(self, actor: Actor, job: Job) -> bool:
        """A GPU's actor runs a host's job, on its own core, only if Ray has no core to give."""
        if isinstance(job, HostJob):
            return actor.backend == "cpu" or self._has_no_core
        return actor.backend == "cuda" or self._cores_take_all

    def adjust(self, jobs: int, host_jobs: int, at_once: bool = False) -> None:
        """Ask for, or give up, actors for so many unfinished jobs, of which some are the host's."""
        now = time.monotonic()
        if now < self._looked + LOOK_EVERY and not at_once:
            return
        self._looked = now
        free, total = self._ray.available_resources(), self._ray.cluster_resources()
        placed = {actor.backend for actor in self.all if actor.node}
        unused = free.get("GPU", 0) >= 1 or total.get("GPU", 0) > self._gpus
        if unused or "cuda" in placed:
            self._gpu_seen = now
        if "cpu" in placed or not host_jobs or at_once:
            self._core_seen = now
        self._gpus = total.get("GPU", 0)
        gpu_is_near = self._backend == "auto" and now <= self._gpu_seen + GRACE
        self._cores_take_all = self._backend != "cuda" and not gpu_is_near
        self._has_no_core = "CPU" not in total or now > self._core_seen + GRACE
        if self._backend != "cpu":
            self._keep("cuda", jobs if self._has_no_core else jobs - host_jobs, free)
        if self._cores_take_all or host_jobs:
            self._keep("cpu", jobs if self._cores_take_all else host_jobs, free)
        else:
            for actor in [a for a in self.all if a.backend == "cpu"]:
                self.retire(actor)
        if placed or at_once:  # the time between batches is not spent waiting
            self._last_placed = now
        else:
            self._wait(now - self._last_placed, total)

    def _keep(self, backend: Backend, jobs: int, free: dict[str, float]) -> None:
        own = [actor for actor in self.all if actor.backend == backend]
        sharing = self._sharing[backend]
        placed, resource = sum(actor.node is not None for actor in own), RESOURCES[backend]
        useful = min(jobs, sharing * (self._limits.get(backend) or jobs))
        within_reach = placed + int(sharing * free.get(resource, 0)) + max(AHEAD, placed)
        unplaced = [a for a in own if a.node is None and self._looked > a.asked + GRACE]
        for actor in unplaced[::-1][: max(len(own) - useful, 0)]:
            self.retire(actor)
        avoided = [n for n, at in self._failed_starts.items() if n and len(at) >= FAILED_STARTS]
        for _ in range(min(useful, within_reach) - len(own)):
            handle = self._class.options(
                num_cpus=int(resource == "CPU"),
                num_gpus=(GPU_PARTS // sharing) / GPU_PARTS if resource == "GPU" else 0,
                max_concurrency=self._slots[backend],
                label_selector={"ray.io/node-id": f"!in({','.join(avoided)})"} if avoided else None,
            ).remote()
            self.all.append(Actor(handle, backend, self._looked, handle.node.remote()))

    def _wait(self, seconds: float, total: dict[str, float]) -> None:
        if self._fault and any(len(at) >= FAILED_STARTS for at in self._failed_starts.values()):
            raise BackendError(f"no node can start a worker: {self._fault}")
        kinds = [kind for backend, kind in RESOURCES.items() if self._backend in (backend, "auto")]
        count = " and ".join(f"{total.get(kind, 0):g} {kind}s" for kind in kinds)
        what = f"a worker to start on a free {' or '.join(kinds)}; the cluster has {count} in all"
        if seconds > PATIENCE:
            raise BackendError(f"waited {PATIENCE / 60:g} minutes for {what}. Run again to resume")
        if seconds > GRACE / 2:
            self._say(f"Waiting for {what}")

    def _say(self, message: str) -> None:
        if message != self._said:
            log.info("%s", message)
        self._said = message

    def advance(self, actor: Actor) -> None:
        """Take the next step of an actor's start, whose call has ended."""
        try:
            answer = self._ray.get(actor.call)
        except self._ray.exceptions.RayError as error:
            self._failed_starts[actor.node].add(self._looked)
            self._fault = str(error).strip().splitlines()[-1]
            return self.retire(actor)
        if isinstance(answer, Failure):
            raise BackendError(f"a worker failed its start-up check: {answer.reason}")
        if actor.node is None:
            actor.node, actor.call = answer, actor.handle.start.remote(self._setup, actor.backend)
        else:
            actor.call, actor.slots, self._fault = None, self._slots[actor.backend], None
            if actor.backend == "cuda" or self._cores_take_all:
                self._say(f"Running on {'GPUs' if actor.backend == 'cuda' else 'CPU cores'}")
        return None

    def retire(self, actor: Actor) -> None:
        """It takes no more jobs, and ends if it holds none. Else call this again."""
        actor.slots = 0
        if actor.load == 0 and actor in self.all:
            self.all.remove(actor)
            self._ray.kill(actor.handle)
