"""Ray's test cluster, with declared GPUs whose work the CPU does. It prints what happened."""

import json
import os
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import ray
from helpers import SOURCE, at_snr
from ray.cluster_utils import Cluster

import raysearch
from raysearch.cluster import actors
from raysearch.cluster.actors import Actors
from raysearch.cluster.pool import Pool
from raysearch.cluster.runtime import joined_ray
from raysearch.common import BackendError
from raysearch.jobs.job import HostJob
from raysearch.jobs.runner import ComputeSettings, Failure
from raysearch.search.jobs import TileJob, tile_jobs
from raysearch.search.searcher import Searcher, SearchSetup
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region

SIZE = {"object_store_memory": 100_000_000}


@contextmanager
def running(**head):
    cluster = Cluster(True, head_node_args=SIZE | head | {"include_dashboard": False})
    try:
        with joined_ray(cluster.address):
            yield cluster
    finally:
        cluster.shutdown()


def where():
    node = ray.get_runtime_context().get_node_id()
    return [node, os.environ.get("CUDA_VISIBLE_DEVICES", ""), os.getpid()]


class OnCpu(SearchSetup):
    def __call__(self, backend):
        assert (backend == "cuda") == bool(where()[1])
        return super().__call__("cpu")


@dataclass(frozen=True, eq=False)
class Located(TileJob):
    def run(self, searcher):
        time.sleep(1.3)
        return super().run(searcher) | {"where": where()}


def changing_nodes():
    """The head has no GPU. A node with two joins and is killed, and one with one replaces it."""
    data = raysearch.simulate([at_snr(SOURCE, 15, 10)], days=10)
    region = Region((5, 100), (0.014, 0.018), grid="regular")
    setup = OnCpu(data, region, LadderSettings(depth=0.05), 0)
    searcher, records, nodes = SearchSetup.__call__(setup, "cpu"), {}, []
    jobs = tile_jobs(searcher)
    with running(num_cpus=1) as cluster:
        for job, record in Pool(Actors(setup, ComputeSettings(tiles_per_gpu=2))).run(
            [Located(j.planned) for j in jobs]
        ):
            records[job.key] = record
            if not nodes:
                nodes.append(cluster.add_node(num_cpus=0, num_gpus=2, **SIZE))
            if len(nodes) == 1 and len({r["where"][1] for r in records.values()}) == 3:
                cluster.remove_node(nodes[0], allow_graceful=False)
                nodes.append(cluster.add_node(num_cpus=0, num_gpus=1, **SIZE))
    return {"cluster": records, "alone": searcher.run(jobs)}


@dataclass(frozen=True)
class Sleep:
    key: str

    def run(self, searcher):
        began = time.time()
        time.sleep(0.5)
        if self.key == "fatal":
            os._exit(1)
        if self.key == "big" and not searcher.may_halve:
            raise MemoryError
        return {"times": [began, time.time()], "where": where(), "alone": searcher.may_halve}


class HostSleep(Sleep, HostJob):
    pass


def no_data(backend):
    return Searcher(None, None, None, None, 0)


def broken(backend):
    with Path.home().joinpath("starts").open("a") as starts:
        starts.write("x")
    os._exit(1)


def troubles():
    actors.PATIENCE, actors.LOOK_EVERY, actors.FAILED_STARTS, found = 3, 0.5, 2, {}

    def run(keys, backend, setup=no_data, **settings):
        workers = Actors(setup, ComputeSettings(backend, **{"tiles_per_gpu": 3} | settings))
        jobs = [(HostSleep if key.startswith("host") else Sleep)(key) for key in keys]
        try:
            return {job.key: result for job, result in Pool(workers).run(jobs)}
        except BackendError as error:
            return str(error)
        finally:
            for actor in workers.all:
                ray.kill(actor.handle)

    with running(num_cpus=2, num_gpus=1):
        others = ray.util.placement_group([{"CPU": 1, "GPU": 1}])
        ray.get(others.ready())
        time.sleep(1)
        found["all taken"] = run("a", "cuda")
        actors.PATIENCE = 60
        found["cores of a busy cluster"] = [r["where"][1] for r in run("abc", "auto").values()]
        ray.util.remove_placement_group(others)

        times = [r["times"] for r in run("abcdefg", "cuda").values()]
        found["most in flight"] = max(sum(a <= t < b for a, b in times) for t, _ in times)
        shared = run(
            [*"abcdefghijklmnopqrstuvwx", "host"], "cuda", tiles_per_gpu=4, actors_per_gpu=2
        )
        found["host's GPU"] = shared.pop("host")["where"][1]
        found["sharing"] = sorted(gpu for _, gpu, _ in {tuple(r["where"]) for r in shared.values()})
        found["crowded"] = {
            k: r["alone"] for k, r in run(["big", "small 0", "small 1"], "cuda").items()
        }
        results = run(["fatal", "small 0", "small 1"], "cuda")
        found["crash"] = {
            k: "failed" if isinstance(r, Failure) else "done" for k, r in results.items()
        }
        found["all broken"] = run("a", "cuda", broken)
        found["broken starts"] = len(Path.home().joinpath("starts").read_text())

        others = ray.util.placement_group([{"CPU": 2}])
        ray.get(others.ready())
        grace, actors.GRACE = actors.GRACE, 1
        found["host's GPU without a core"] = run(["host"], "cuda")["host"]["where"][1]
        actors.GRACE = grace
        ray.util.remove_placement_group(others)

        actors.LOOK_EVERY, workers = 1000, Actors(no_data, ComputeSettings("cpu"))
        pool, found["asked for"] = Pool(workers), []
        for keys in ("a", "bc"):
            list(pool.run([*map(Sleep, keys)]))
            found["asked for"].append(len(workers.all))
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]]()))
