"""Two Ray nodes with declared GPUs: one is killed in mid-run, and a third joins."""

import json
import os
import time
from dataclasses import dataclass

import ray
from helpers import SOURCE, at_snr
from ray.cluster_utils import Cluster

import raysearch
from raysearch.cluster.pool import Pool
from raysearch.cluster.runtime import joined_ray
from raysearch.cluster.worker import SearchSetup
from raysearch.search.jobs import TileJob
from raysearch.search.ladder import LadderSettings
from raysearch.search.plan import make_plan
from raysearch.search.tile_search import observation_of
from raysearch.search.tiles import Region


class OnCpu(SearchSetup):
    def __call__(self, backend):
        assert backend == "cuda"
        return super().__call__("cpu")


@dataclass(frozen=True, eq=False)
class Located(TileJob):
    def run(self, searcher):
        time.sleep(0.5)
        where = ray.get_runtime_context().get_node_id(), os.environ["CUDA_VISIBLE_DEVICES"]
        return super().run(searcher) | {"where": [*where, os.getpid()]}


def main():
    data = raysearch.simulate([at_snr(SOURCE, 15, 10)], days=10)
    region, ladder = Region((5, 100), (0.014, 0.018), grid="regular"), LadderSettings()
    plan = make_plan(region, ladder, 0.01, lambda f: observation_of(data.tranches(f)))
    jobs, setup = [Located(planned) for planned in plan.tiles], OnCpu(data, region, ladder, 0)
    size = {"num_cpus": 2, "object_store_memory": 100_000_000}
    cluster = Cluster(True, head_node_args=size | {"num_gpus": 1, "include_dashboard": False})
    try:
        doomed, records = cluster.add_node(num_gpus=2, **size), {}
        with joined_ray(cluster.address):
            for job, record in Pool(setup, "auto", None).run(jobs):
                records[job.key] = record
                if doomed and len({tuple(r["where"]) for r in records.values()}) == 3:
                    cluster.remove_node(doomed, allow_graceful=False)
                    cluster.add_node(num_gpus=1, **size)
                    doomed = None
    finally:
        cluster.shutdown()
    searcher = setup("cuda")
    alone = {job.key: TileJob(job.planned).run(searcher) for job in jobs}
    print(json.dumps({"cluster": records, "alone": alone}))


if __name__ == "__main__":
    main()
