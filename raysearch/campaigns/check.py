"""python -m raysearch check: whether each device here can be trusted, and how fast it is."""

import platform
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.metadata import version

from raysearch.common import BackendError
from raysearch.conditioning.prepare import model_dataset
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, gpu_count, why_no_gpu
from raysearch.physics.constants import DAY
from raysearch.record.terminal import console
from raysearch.runners.base import ComputeSettings
from raysearch.search.bands import bands_of
from raysearch.search.effort import plan_tile
from raysearch.search.jobs import BackgroundJob, Searcher
from raysearch.search.observation import Observation
from raysearch.search.selfcheck import check_device
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile

TIMED, TIMED_DAYS = Tile((35.0, 40.0), (0.011, 0.012)), 730.5  # about the default plan's mean cost
AGREEMENT = 0.01  # between devices: rounding alone sends their swarms along different paths


def _time(device: Device, in_flight: int) -> tuple[float, dict[str, float]]:
    """Seconds for each of several tiles of noise that are searched at once, and one's stages."""
    data = bands_of(model_dataset(TIMED_DAYS * DAY), [TIMED])
    searcher = Searcher(device, data, Region(), LadderSettings(), 0)
    planned = plan_tile(TIMED, Observation.of(searcher.hold(data.finest).tranches), searcher.ladder)
    jobs, began = [BackgroundJob(planned, i) for i in range(in_flight)], time.perf_counter()
    with ThreadPoolExecutor(in_flight) as threads:
        record, *_ = threads.map(lambda job: job.run(searcher), jobs)
    return (time.perf_counter() - began) / in_flight, record["stages"]


def _facts(device: Device, cpu: dict[str, float]) -> Iterator[tuple[str, str]]:
    """`cpu` holds the CPU's values and time. It is filled by the first device, which is that."""
    yield from device.describe().items()
    values = check_device(device)
    found = values["search from a lattice"]
    yield "small tile", f"found, with Υ₁ = {found:.2f}; kernels agree with NumPy"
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
