"""The CUDA back end: the kernels compiled by NVRTC and launched through CuPy."""

import hashlib
import importlib
from typing import Any

from raysearch.arrays import Array, DeviceArray
from raysearch.errors import BackendError
from raysearch.resources import kernel_folder
from raysearch.statistic.device import Device, kernels

THREADS = 128  # per block: at up to 255 registers each, two blocks fit on a multiprocessor


def compiler_options() -> tuple[str, ...]:
    """CuPy's cache ignores included files, so a hash of them goes into the options."""
    folder = kernel_folder()
    headers = b"".join(path.read_bytes() for path in sorted(folder.glob("*.h")))
    return "--std=c++17", f"-I{folder}", f"-DRS_HEADERS=0x{hashlib.sha256(headers).hexdigest()[:8]}"


def why_no_gpu() -> str | None:
    """None if a GPU can be used. That CuPy imports does not show that one is present."""
    try:
        cupy = importlib.import_module("cupy")
    except ImportError:
        return "CuPy is not installed (install raysearch with its cuda12 or cuda13 extra)"
    try:
        return None if cupy.cuda.runtime.getDeviceCount() > 0 else "CUDA reports no device"
    except RuntimeError as error:
        return f"CUDA reports: {error}"


class GpuDevice(Device):
    name = "cuda"

    def __init__(self) -> None:
        if reason := why_no_gpu():
            raise BackendError(f"compute.backend=cuda needs a GPU, but {reason}")
        self.xp = importlib.import_module("cupy")
        modules = {
            file: self.xp.RawModule(
                code=(kernel_folder() / file).read_text(), options=compiler_options()
            )
            for file in {kernel.file for kernel in kernels().values()}
        }
        self._functions = {
            name: modules[kernel.file].get_function(name) for name, kernel in kernels().items()
        }

    def download(self, array: DeviceArray) -> Array:
        return self.xp.asnumpy(array)

    def wait(self) -> None:
        self.xp.cuda.runtime.deviceSynchronize()

    def _run(self, kernel: str, n: int, arguments: list[Any]) -> None:
        self._functions[kernel]((-(-n // THREADS),), (THREADS,), tuple(arguments))
