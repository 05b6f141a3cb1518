"""Model the time that a GPU would take for each kernel of the two-year plan. It needs no GPU.

The CPU searches a sample of the tiles, in noise. Before each launch, some blocks of the kernel's
PTX run on the same data, and tests/ptx/cost.py prices what they did. The argument is the
number of tiles. Run `make compile-cuda` first, which fetches NVRTC.
"""

import sys
import time
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from raysearch.campaigns.offload import model_noise
from raysearch.common import kernel_folder
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, compiler_options
from raysearch.jobs.runner import ComputeSettings
from raysearch.search.jobs import TileJob
from raysearch.search.plan import evenly_spaced, make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from ptx.cost import GPUS, Costs
from ptx.machine import Kernel, Program
from ptx.nvrtc import compile_cuda

SAMPLED_BLOCKS = 3  # of a launch
UNEVEN = {"lattice_scores": 24, "sum_groups": 48, "select_points": 12}  # these need more
TRACED_LAUNCHES = 2  # of each kernel in a tile. Later ones are taken to read memory alike


@cache
def _program(file):
    compiled = compile_cuda((kernel_folder() / file).read_text(), compiler_options())
    return Program(compiled.ptx), compiled.usage


@cache
def _kernel(file, name):
    program, usage = _program(file)
    return Kernel(program, name), usage[name]


class Modelled(CpuDevice):
    """It launches as a GPU would, and adds up what each kernel would take there."""

    width = GpuDevice.width

    def __init__(self):
        super().__init__()
        self.totals, self.rng = defaultdict(Counter), np.random.default_rng(0)
        self.traced = defaultdict(list)  # by kernel, for the present tile

    def price(self, file, name, blocks, threads, arguments):
        (kernel, usage), count = _kernel(file, name), min(UNEVEN.get(name, SAMPLED_BLOCKS), blocks)
        chosen = [0, *((np.arange(count) + self.rng.random(count)) / count * blocks).astype(int)]
        runs = {b: kernel.trace(blocks, threads, arguments, int(b)) for b in set(chosen)}
        if len(self.traced[name]) < TRACED_LAUNCHES:
            busiest = max((runs[block][1] for block in chosen[1:]), key=len)
            self.traced[name].append(Costs(kernel, usage, busiest))
        first, *sampled = (runs[block][0] for block in chosen)
        for model, gpu in GPUS.items():
            alone, busy = self.traced[name][-1].time(gpu, blocks, np.array(sampled), first)
            shared = busy + (alone - busy) / ComputeSettings.tiles_per_gpu
            self.totals[name].update({f"{model} alone": alone, f"{model} in flight": shared})

    def _run(self, kernel, values):
        typed = [kind(value) for kind, value in zip(kernel.value_types, values, strict=True)]
        self.price(kernel.file, kernel.name, kernel.blocks(values), kernel.threads, typed)
        began = time.thread_time()
        super()._run(kernel, values)
        self.totals[kernel.name].update({"one core": time.thread_time() - began, "launches": 1})


def model_plan(count, device):
    data = model_noise()
    tiles = make_plan(Region(), LadderSettings(), data).tiles
    sample = evenly_spaced(tiles, count)
    searcher = Searcher(device, data, Region(), LadderSettings(), 0)
    for planned in sample:
        device.traced.clear()
        TileJob(planned).run(searcher)

    columns = ["one core", *(f"{model} {how}" for model in GPUS for how in ("alone", "in flight"))]
    rows = dict(sorted(device.totals.items(), key=lambda row: -row[1]["A100 in flight"]))
    rows["all"] = sum(device.totals.values(), Counter())
    print(
        f"Seconds for {len(tiles)} tiles, from {count}. One core is measured; the rest is a model."
    )
    print(f"{'':18} launches a tile", *(f"{column:>15}" for column in columns))
    for name, row in rows.items():
        seconds = (f"{row[column] * len(tiles) / count:15.2f}" for column in columns)
        print(f"{name:18} {row['launches'] / count:15.1f}", *seconds)


if __name__ == "__main__":
    model_plan(int(sys.argv[1]) if sys.argv[1:] else 96, Modelled())
