"""python -m raysearch check: whether each device here can be trusted, and how fast it is."""

import platform
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import astuple
from functools import partial
from importlib import metadata
from math import ceil
from typing import Any

import numpy as np

from raysearch.campaigns.agreement import Witness
from raysearch.common import BackendError
from raysearch.common.console import console
from raysearch.common.threads import available_cores
from raysearch.conditioning.prepare import Dataset, model_dataset
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, gpu_count, why_no_gpu
from raysearch.device.signatures import Kernel, kernels
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Signal
from raysearch.galaxy.lines import Span, scaled
from raysearch.galaxy.windows import Scan, Windows
from raysearch.inference.ridge import Ridge
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.search import selfcheck
from raysearch.search.bands import bands_of
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.jobs import BackgroundJob
from raysearch.search.observation import Observation
from raysearch.search.plan import evenly_spaced, make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.heterodyne import Heterodyne
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import HarmonicInData, Remainder

TIMED, TIMED_DAYS = Tile((35.0, 40.0), (0.011, 0.012)), 730.5  # about the default plan's mean cost
JOBS_PER_THREAD = 4  # when several tiles are timed at once, so that few threads end early
AGREEMENT = 0.01  # between devices: rounding alone sends their swarms along different paths


def use_every_kernel(device: Device) -> dict[str, float]:
    """The start-up search, whose values it returns, and the kernels that it does not use."""
    values, source = selfcheck.check_device(device), selfcheck.SOURCE
    tranches = deepcopy(selfcheck.tranches_with_source())
    track = HarmonicInData.of(tranches, source.template, device=device)
    overlap, norm = track.inner_products()
    track.add(overlap.sum() / norm.sum())
    ridge = Ridge(Resident.of(device, tranches), source.template)
    ridge.templates(np.array([[1, -1, 0.6, 0.002, 0.1, source.longitude, source.latitude, 0, 0]]))
    binary = Signal(ECCENTRIC, astuple(source.orbit), source.angles)
    heterodyne = Heterodyne(Remainder(tranches), binary, device=device)
    heterodyne.sums(np.array([binary.shape]), np.array([binary.angles[:2]]))
    _use_line_kernels(device)
    return values


def _use_line_kernels(device: Device) -> None:
    """Find a Galactic binary in a year without noise, and fit it."""
    span = Span.without_gaps(YEAR, AnalyticOrbits())
    windows = Windows(device, span, 64, np.array([100_000]), np.full((1, 3), 1e20))
    line = np.array([[100_001 / span.period, 0, 0, 0.6, 0, 0.8, 0.1, 0, 0, 0.1]])
    values = windows.waves(line)
    windows.scan(values, line, Scan(np.array([[0, 0, 0.01, 0, 1]]), 2, 4, 2))
    windows.fisher(windows.fit(values, scaled(line, 0.5)[:, None], 3)[0])


def launch_every_kernel() -> None:
    """On the first GPU, or else the CPU, so that a memory checker sees each buffer's bounds."""
    device = (CpuDevice if why_no_gpu() else GpuDevice)(reuses_memory=False)
    use_every_kernel(device)
    console.print(f"Launched every kernel on {device.name}")


@contextmanager
def _stopwatch(device: Device) -> Iterator[dict[str, float]]:
    """Yields the seconds of each kernel. Each launch is waited for, which adds microseconds."""
    seconds, run = defaultdict[str, float](float), device._run

    def timed(kernel: Kernel, values: list[Any]) -> None:
        device.wait()
        began = time.perf_counter()
        run(kernel, values)
        device.wait()
        seconds[kernel.name] += time.perf_counter() - began

    vars(device)["_run"] = timed
    try:
        yield seconds
    finally:
        del vars(device)["_run"]


def _timed_tiles(count: int) -> tuple[Dataset, list[PlannedTile]]:
    """So many, evenly spaced in the default plan, or else one typical tile. With their data."""
    data, ladder = model_dataset(TIMED_DAYS * DAY), LadderSettings()
    if count:
        tiles = evenly_spaced(make_plan(Region(), ladder, data).tiles, count)
    else:
        tiles = [plan_tile(TIMED, Observation.of(data.tranches(TIMED.f_in[0])), ladder)]
    return bands_of(data, [planned.tile for planned in tiles]), tiles


def _seconds_each(searcher: Searcher, tiles: Sequence[PlannedTile], in_flight: int) -> float:
    """To search them in noise."""
    repeats = 1 if in_flight == 1 else ceil(JOBS_PER_THREAD * in_flight / len(tiles))
    jobs = [BackgroundJob(planned, i) for planned in tiles for i in range(repeats)]
    began = time.perf_counter()
    with ThreadPoolExecutor(in_flight) as threads:
        list(threads.map(lambda job: job.run(searcher), jobs))
    return (time.perf_counter() - began) / len(jobs)


class _Checks:
    """Of one device after another. The first is the CPU, which the others are compared with."""

    def __init__(self, plan_tiles: int) -> None:
        self.data, self.tiles = _timed_tiles(plan_tiles)
        self.cpu_values: dict[str, float] = {}
        self.core_seconds: float | None = None

    def facts(self, device: Device) -> Iterator[tuple[str, str]]:
        yield from device.describe().items()
        use_every_kernel(witness := Witness(device))
        if witness.disagreeing:
            errors = (
                f"{name} ({witness.errors[name]:.1e})" for name in sorted(witness.disagreeing)
            )
            raise BackendError(f"these kernels disagree with the CPU's: {', '.join(errors)}")
        yield "kernels", f"all {len(witness.errors)} agree with the portable CPU build"
        with _stopwatch(device) as small:
            values = use_every_kernel(device)
        found = values["search from a lattice"]
        yield "small tile", f"found, with Υ₁ = {found:.2f}; kernels agree with NumPy"
        yield from self._agreement(device, values)

        searcher = Searcher(device, self.data, Region(), LadderSettings(), 0)
        for tranches in self.data.by_length.values():
            searcher.hold(tranches)
        with _stopwatch(device) as timed:
            seconds = _seconds_each(searcher, self.tiles, 1)
        yield from self._speeds(searcher, seconds)
        yield (
            "",
            f"{'kernel':18} {'error':>7} {'ms in the small tile':>22} {'ms in a timed tile':>20}",
        )
        for name in kernels():
            each = f"{1e3 * timed[name] / len(self.tiles):20.3f}" if name in timed else ""
            yield "", f"{name:18} {witness.errors[name]:7.1e} {1e3 * small[name]:22.3f} {each}"

    def _agreement(self, device: Device, values: dict[str, float]) -> Iterator[tuple[str, str]]:
        if not device.is_gpu:
            self.cpu_values = values
        elif self.cpu_values:
            errors = {
                step: abs(value / self.cpu_values[step] - 1) for step, value in values.items()
            }
            worst = max(errors, key=errors.__getitem__)
            yield "agreement", f"within {errors[worst]:.1e} of the CPU ({worst})"
            if errors[worst] > AGREEMENT:
                raise BackendError(f"the {worst} disagrees with the CPU's")

    def _speeds(self, searcher: Searcher, seconds: float) -> Iterator[tuple[str, str]]:
        """`seconds` is a tile's time with the stopwatch, which slows a GPU but not a core."""
        if is_gpu := searcher.device.is_gpu:
            seconds = _seconds_each(searcher, self.tiles, 1)
        else:
            self.core_seconds = seconds
        yield "speed", f"{seconds:.3g} s a tile, over {len(self.tiles)} of {TIMED_DAYS:g} days"
        count = ComputeSettings.tiles_per_gpu if is_gpu else available_cores()
        seconds = _seconds_each(searcher, self.tiles, count)
        worth = f", as fast as {self.core_seconds / seconds:.3g} cores" if self.core_seconds else ""
        yield f"{count} at once", f"{seconds:.3g} s a tile{worth}"


def _versions() -> str:
    """Of the packages that are installed. A clone that was only built is not."""
    installed = (
        d for name in ("raysearch", "numpy", "ray") for d in metadata.distributions(name=name)
    )
    packages = dict.fromkeys(f"{found.name} {found.version}" for found in installed)
    return ", ".join([*packages, f"Python {platform.python_version()}", platform.platform()])


def check_devices(plan_tiles: int = 0) -> None:
    """Prints the report, and then raises a `BackendError` if a device failed."""
    reason, checks = why_no_gpu(), _Checks(plan_tiles)
    openers: dict[str, Callable[[], Device]] = {"cpu": CpuDevice}
    openers |= {f"cuda:{i}": partial(GpuDevice, i) for i in range(0 if reason else gpu_count())}
    report, failed = [_versions()], []
    for name, opener in openers.items():
        console.print(f"Checking {name}")
        lines, title = [], name
        try:
            device = opener()
            title = device.name
            for label, fact in checks.facts(device):
                lines.append(f"  {label:11} {fact}" if label else f"  {fact}".rstrip())
        except Exception as error:  # whatever it is belongs in the report
            lines.append(f"  {'error':11} {type(error).__name__}: {error}")
            failed.append(name)
        report += [f"{title}: {'FAILED' if name in failed else 'passed'}", *lines]
    if reason:
        report.append(f"No GPU: {reason}")
    console.print("\nPaste this report into an issue if you need help, or to tell us what works:\n")
    console.print("\n".join(["```", *report, "```"]))
    if failed:
        raise BackendError(f"the check failed on {', '.join(failed)}")
