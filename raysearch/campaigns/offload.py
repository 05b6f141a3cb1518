"""How much of a tile's time is spent outside kernels, which bounds what a GPU can gain."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset, model_dataset
from raysearch.device.cpu import CpuDevice
from raysearch.device.memory import Buffer
from raysearch.device.signatures import Kernel
from raysearch.families.source import Source
from raysearch.physics.constants import DAY
from raysearch.search.jobs import TileJob, tile_jobs
from raysearch.search.plan import evenly_spaced
from raysearch.search.searcher import Searcher
from raysearch.search.selfcheck import check_device
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.statistic.signals import inject

TILES = 48  # evenly spaced in the default plan, which is ordered by cost
TWO_YEARS = 730.5 * DAY
SNR = 15.0
SOURCES = {
    "loud": Source("", 39.0, 0.0113, 0.7, 0.003, 2.0, 0.6, 0.8, 0.4),
    "merger": Source("", 26.0, 0.0238, 0.7, 0.003, 2.0, 0.6, 0.8, 0.4),  # within the data
}


class Offload(NamedTuple):
    case: str
    host_share: float
    launches: float  # per tile
    synchronisations: float


class Meter(CpuDevice):
    """Counts what a GPU would be asked to do, and times the kernels."""

    seconds, launches, synchronisations = 0.0, 0, 0

    def _run(self, kernel: Kernel, values: list[Any]) -> None:
        began = time.perf_counter()
        super()._run(kernel, values)
        self.seconds += time.perf_counter() - began
        self.launches += 1

    def download(self, buffer: Buffer) -> Array:
        self.wait()
        return super().download(buffer)

    def wait(self) -> None:
        self.synchronisations += 1
        super().wait()


def model_noise() -> Dataset:
    """Two years of Gaussian noise, in the default tranches."""
    data, rng = model_dataset(TWO_YEARS), np.random.default_rng(0)
    bands = zip(data.by_length.items(), (2 * data.settings.split, 0.1), strict=True)
    return replace(data, by_length={s: t.band(0, top).redrawn(rng) for (s, t), top in bands})


def per_tile(case: str, data: Dataset, jobs: Sequence[TileJob]) -> Offload:
    """As in an actor, the self-check has made the constants beforehand, and the data are resident."""
    meter = Meter()
    check_device(meter)
    searcher = Searcher(meter, data, Region(), LadderSettings(), 0)
    for tranches in data.by_length.values():
        searcher.hold(tranches)
    meter.seconds, meter.launches, meter.synchronisations = 0.0, 0, 0
    began = time.perf_counter()
    searcher.run(jobs)
    share = 1 - meter.seconds / (time.perf_counter() - began)
    return Offload(case, share, meter.launches / len(jobs), meter.synchronisations / len(jobs))


def measure_offload() -> list[Offload]:
    data = model_noise()
    jobs = tile_jobs(Searcher(CpuDevice(), data, Region(), LadderSettings(), 0))
    rows = [per_tile("plan", data, evenly_spaced(jobs, TILES))]
    for case, source in SOURCES.items():
        data = model_noise()
        inject(data.tranches(source.f_in), source, SNR)
        own = [job for job in jobs if job.planned.tile.contains(source.chirp_mass, source.f_in)]
        own = [job for job in own if not job.planned.tile.eccentric]
        rows.append(per_tile(case, data, own))
    return rows
