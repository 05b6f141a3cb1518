"""python -m raysearch check: whether each device here can be trusted, and how fast it is."""

import platform
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version

import numpy as np

from raysearch.config import ComputeSettings
from raysearch.console import console
from raysearch.data.tranches import model_tranches
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, gpu_count, why_no_gpu
from raysearch.errors import BackendError
from raysearch.physics.constants import DAY
from raysearch.search.jobs import band_of
from raysearch.search.ladder import LadderSettings
from raysearch.search.plan import plan_tile
from raysearch.search.selfcheck import check_device
from raysearch.search.tile_search import TileSearch, observation_of
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.resident import Resident

TIMED, TIMED_DAYS = Tile((35.0, 40.0), (0.011, 0.012)), 730.5  # about the default plan's mean cost
AGREEMENT = 0.01  # between devices: rounding alone sends their swarms along different paths


def _time(device: Device, in_flight: int) -> tuple[float, dict[str, float]]:
    """Seconds for each of several tiles of noise that are searched at once, and one's stages."""
    noise = band_of(model_tranches(TIMED_DAYS * DAY, 10_800), TIMED).redrawn(
        np.random.default_rng(0)
    )
    resident, ladder = Resident.of(device, noise), LadderSettings()
    planned = plan_tile(TIMED, observation_of(noise), ladder)

    def search(seed: int) -> dict[str, float]:
        one = TileSearch(resident, Region().bounds(TIMED), TIMED.rng(seed))
        one.with_lattice(TIMED, planned.segments, planned.seeds, ladder)
        return one.stages

    began = time.perf_counter()
    with ThreadPoolExecutor(in_flight) as threads:
        stages, *_ = threads.map(search, range(in_flight))
    return (time.perf_counter() - began) / in_flight, stages


def _facts(device: Device, cpu: dict[str, float]) -> Iterator[tuple[str, str]]:
    """`cpu` holds the CPU's values and time. It is filled by the first device, which is that."""
    yield from device.describe().items()
    values = check_device(device)
    yield (
        "small tile",
        f"found, with Υ₁ = {values['search from a lattice']:.2f}; kernels agree with NumPy",
    )
    if device.is_gpu and cpu:
        errors = {step: abs(value / cpu[step] - 1) for step, value in values.items()}
        worst = max(errors, key=errors.__getitem__)
        yield "agreement", f"within {errors[worst]:.1e} of the CPU ({worst})"
        if errors[worst] > AGREEMENT:
            raise BackendError(f"the {worst} disagrees with the CPU's")
    seconds, stages = _time(device, 1)
    yield "speed", f"{seconds:.3g} s for a tile of {TIMED_DAYS:g} days"
    yield "stages", ", ".join(f"{name} {1e3 * each:.0f} ms" for name, each in stages.items())
    if not device.is_gpu:
        cpu |= values | {"seconds": seconds}
        return
    count = ComputeSettings.tiles_per_gpu
    seconds = _time(device, count)[0]
    worth = f", as fast as {cpu['seconds'] / seconds:.3g} cores" if cpu else ""
    yield f"{count} at once", f"{seconds:.3g} s a tile{worth}"


def check_devices() -> None:
    """Prints the report, and then raises a `BackendError` if a device failed."""
    reason = why_no_gpu()
    openers: dict[str, Callable[[], Device]] = {"cpu": CpuDevice}
    openers |= {f"cuda:{i}": partial(GpuDevice, i) for i in range(0 if reason else gpu_count())}
    packages = ", ".join(f"{name} {version(name)}" for name in ("raysearch", "numpy", "ray"))
    report = [f"{packages}, Python {platform.python_version()}, {platform.platform()}"]
    cpu: dict[str, float] = {}
    failed = []
    for name, opener in openers.items():
        console.print(f"Checking {name}")
        lines, title = [], name
        try:
            device = opener()
            title = device.name
            for label, fact in _facts(device, cpu):
                lines.append(f"  {label:11}{fact}")
        except Exception as error:  # whatever it is belongs in the report
            lines.append(f"  {'error':11}{type(error).__name__}: {error}")
            failed.append(name)
        report += [f"{title}: {'FAILED' if name in failed else 'passed'}", *lines]
    if reason:
        report.append(f"No GPU: {reason}")
    console.print("\nPaste this report into an issue if you need help, or to tell us what works:\n")
    console.print("\n".join(["```", *report, "```"]))
    if failed:
        raise BackendError(f"the check failed on {', '.join(failed)}")
