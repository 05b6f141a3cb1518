"""Time every kernel on one core (or one GPU), on two years of noise."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raysearch.campaigns.baseline import pygwtf_kernel
from raysearch.campaigns.offload import TWO_YEARS, Offload, measure_offload
from raysearch.campaigns.scaling import measure_scaling
from raysearch.common import Array, log
from raysearch.common.console import console
from raysearch.conditioning.tranches import model_tranches
from raysearch.device.backends import open_device
from raysearch.device.cpu import CpuDevice
from raysearch.pipeline.config import Config
from raysearch.pipeline.tracker import open_tracker
from raysearch.record.drawing import png
from raysearch.record.files import write_bytes, write_csv
from raysearch.record.terminal import show_table
from raysearch.search.chart import Chart
from raysearch.search.effort import plan_tile
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.stages.lattice import Lattice
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.frequency_domain import FrequencyDomainStatistic
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident

CASES = {
    "source10": Tile((35.0, 40.0), (0.011, 0.012)),
    "source9": Tile((25.0, 30.0), (0.023, 0.024)),
}
NEAR_SOURCE_10 = Tile((39.05, 39.25), (0.011309, 0.011313))  # about what the lattice leaves open
BATCHES = (1, 16, 256, 4096, 65_536)
PLANE = (5.0, 20.0, 45.0, 90.0), (0.002, 0.008, 0.015, 0.03, 0.05)  # corners of paper tiles
SEGMENTS = 50
LARGE_BATCH = 16_384


@contextmanager
def _one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):  # the kernels use one thread anyway
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@dataclass
class Bench:
    resident: Resident
    repeats: int
    seconds: dict[tuple[str, str], float] = field(default_factory=dict)  # by kernel and case

    def best(self, work: Callable[[], Any]) -> float:
        times = []
        for _ in range(self.repeats):
            began = time.perf_counter()
            work()
            self.resident.device.wait()
            times.append(time.perf_counter() - began)
        return min(times)

    def draw(self, tile: Tile, n: int) -> Array:
        return np.random.default_rng(0).uniform(*self._bounds(tile), (n, 9))

    def _bounds(self, tile: Tile) -> tuple[Array, Array]:
        return Region(tile.chirp_mass, tile.f_in).bounds(tile)

    def footprint(self, tile: Tile) -> Footprint:
        return Footprint.box(*self._bounds(tile))

    def time(self, kernel: str, case: str, upsilon: Callable, tile: Tile, n: int) -> None:
        templates = self.draw(tile, n)
        self.seconds[kernel, case] = self.best(lambda: upsilon(templates, SEGMENTS)) / n

    def kernels(self, scale: int) -> None:
        device, tranches = self.resident.device, self.resident.tranches
        rng, size = np.random.default_rng(0), (3, int(tranches.f_max * TWO_YEARS))
        spectrum = rng.standard_normal((3, 2 * size[1])).view(complex)
        baseline = FrequencyDomainStatistic(
            spectrum, np.ones(size), TWO_YEARS, tranches.f_max, tranches.orbits
        )
        for case, tile in CASES.items():
            footprint = self.footprint(tile)
            began = time.perf_counter()
            table = Table.with_blocks(self.resident, footprint)
            device.wait()
            self.seconds["table_build", case] = time.perf_counter() - began
            fresnel = FresnelStatistic(self.resident, footprint)
            self.time("fast", case, table.upsilon, tile, LARGE_BATCH * scale)
            self.time("fresnel", case, fresnel.upsilon, tile, 1024 * scale)
            self.time("bm25", case, baseline.upsilon, tile, 2)
            self.time("reference", case, ReferenceStatistic(tranches).upsilon, tile, 4)

    def with_avx2(self) -> None:
        """`fast` with the narrower vectors, which are all that many processors have."""
        resident = Resident.of(CpuDevice("avx2"), self.resident.tranches)
        for case, tile in CASES.items():
            table = Table.with_blocks(resident, self.footprint(tile))
            self.time("fast_avx2", case, table.upsilon, tile, LARGE_BATCH)

    def pygwtf(self, evaluate: Callable[[Array, bool], Any]) -> None:
        """In its faster precision, and without its fixed cost for each call."""
        for case, tile in (CASES | {"near_source10": NEAR_SOURCE_10}).items():
            times = []
            for mixed in (False, True):
                evaluate(self.draw(tile, 2), mixed)
                few, many = (
                    self.best(partial(evaluate, self.draw(tile, n), mixed)) for n in (2, 50)
                )
                times.append((many - few) / 48)
            self.seconds["pygwtf", case] = min(times)

    def lattice(self, config: Config) -> None:
        tile, seen = CASES["source10"], Observation.of(self.resident.tranches)
        segments = plan_tile(tile, seen, config.ladder).segments
        geometry = Geometry(tile, seen, segments, config.ladder.mismatch)
        lattice = Lattice(Chart(self.resident, *Region().bounds(tile)), geometry)
        blocks = Table.of_blocks(self.resident, self.footprint(tile), geometry.block_edges)
        maps = lattice.maps(blocks)
        self.seconds["map_cell", "source10"] = self.best(lambda: lattice.maps(blocks)) / len(maps)
        sweep = self.best(lambda: lattice.scores(maps))
        self.seconds["lattice_point", "source10"] = sweep / lattice.points
        self.time("block", "near_source10", blocks.upsilon, NEAR_SOURCE_10, 32_768)
        self.time("block_maximised", "near_source10", blocks.maximised, NEAR_SOURCE_10, 32_768)

    def curves(self) -> Figure:
        tile = CASES["source10"]
        table = Table.with_blocks(self.resident, self.footprint(tile))
        for n in BATCHES:
            self.time("fast", f"source10_batch{n}", table.upsilon, tile, n)
        for mass, f in product(*PLANE):
            tile = Tile((mass, mass + 5), (f, f + (1e-3 if f >= 0.01 else 1e-4)))
            table = Table.with_blocks(self.resident, self.footprint(tile))
            self.time("fast", f"Mc{mass:g}_f{1e3 * f:g}mHz", table.upsilon, tile, 2048)

        figure = Figure((10, 3.8), layout="constrained")
        (left, right), shape = figure.subplots(1, 2), [*map(len, PLANE)]
        costs = 1e6 * np.array([*self.seconds.values()][-len(BATCHES) - np.prod(shape) :])
        left.loglog(BATCHES, costs[: len(BATCHES)], "o-")
        left.set(xlabel="templates in a batch", ylabel="µs each", title="fast, tile of source 10")
        image = right.imshow(costs[len(BATCHES) :].reshape(shape), origin="lower", norm=LogNorm())
        right.set_xticks(range(len(PLANE[1])), [f"{1e3 * f:g}" for f in PLANE[1]])
        right.set_yticks(range(len(PLANE[0])), [f"{mass:g}" for mass in PLANE[0]])
        right.set(xlabel="f_in (mHz)", ylabel="chirp mass (M☉)", title="fast, 3 h tranches")
        figure.colorbar(image, label="µs each")
        return figure


def _shown(seconds: float) -> str:
    units = (1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")
    size, unit = next((each for each in units if seconds >= each[0]), units[-1])
    return f"{seconds / size:.3g} {unit}"


def run_benchmark(config: Config) -> int:
    with open_tracker(config) as tracker:
        device = open_device(config.compute.backend)
        tranches = model_tranches(TWO_YEARS, 10_800).band(0, 0.1).redrawn(np.random.default_rng(0))
        bench = Bench(Resident.of(device, tranches), config.benchmark.repeats)
        log.info("Timing on %s, with simulated noise", device.name)
        with _one_core():
            evaluate = pygwtf_kernel(config.benchmark.pygwtf, tranches)
            bench.kernels(16 if device.is_gpu else 1)
            if isinstance(device, CpuDevice) and device.build == "avx512":
                bench.with_avx2()
            bench.lattice(config)
            if evaluate:
                bench.pygwtf(evaluate)
            else:
                log.warning("pygwtf is not timed; `make pygwtf` fetches it")
            del evaluate
            write_bytes(config.folder / "benchmark.png", png(bench.curves()))
        timings = [(*key, seconds) for key, seconds in bench.seconds.items()]
        header = "kernel", "case", "seconds_per_evaluation"
        write_csv(config.folder / "benchmark.csv", header, timings)
        lines = []
        for kernel, case, seconds in timings:
            compared = kernel.startswith(("f", "b")) and ("pygwtf", case) in bench.seconds
            ratio = f"{bench.seconds['pygwtf', case] / seconds:.4g}" if compared else ""
            lines.append((kernel, case, _shown(seconds), ratio))
        show_table(("kernel", "case", "each", "times pygwtf's speed"), lines)
        with _one_core():
            offload = measure_offload()
        write_csv(config.folder / "offload.csv", Offload._fields, offload)
        show_table(Offload._fields, [(r[0], *(f"{x:.4g}" for x in r[1:])) for r in offload])
        if config.benchmark.scaling:
            scaling = measure_scaling(config)
            write_csv(config.folder / "scaling.csv", ("measure", "value"), scaling.items())
            console.print("\n".join(f"{name}: {value:.3f}" for name, value in scaling.items()))

        step = (tracker.journal.get("benchmark") or {}).get("runs", 0)
        tracker.journal.put("benchmark", {"runs": step + 1})
        tracker.mlflow.log_series({f"seconds/{k}/{c}": {step: s} for k, c, s in timings})
        for path in sorted(config.folder.glob("[bos]*")):
            tracker.mlflow.log_file(path)
    return 0
