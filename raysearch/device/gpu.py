"""The CUDA back end: the kernels compiled by NVRTC and launched through CuPy."""

import hashlib
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import Array, BackendError, kernel_folder
from raysearch.device.base import Buffer, Device, Shape
from raysearch.device.signatures import kernels

THREADS = 128  # per block, as in cuda/lanes.h: at 255 registers each, two fit on a multiprocessor


def compiler_options() -> tuple[str, ...]:
    """CuPy's cache ignores included files, so a hash of them goes into the options."""
    folder = kernel_folder()
    headers = b"".join(path.read_bytes() for path in sorted(folder.glob("*.h")))
    return "--std=c++17", f"-I{folder}", f"-DRS_HEADERS=0x{hashlib.sha256(headers).hexdigest()[:8]}"


def pin_kernel_cache() -> None:
    """Keep compiled kernels in the user's home, for processes that will be given another."""
    os.environ.setdefault("CUPY_CACHE_DIR", str(Path.home() / ".cupy" / "kernel_cache"))


def why_no_gpu() -> str | None:
    """None if a GPU can be used. That CuPy imports does not show that one is present."""
    try:
        return None if gpu_count() > 0 else "CUDA reports no device"
    except ImportError as error:
        if error.name != "cupy":
            return f"CuPy cannot be loaded ({' '.join(str(error).replace('=', '').split())[:300]})"
        return "CuPy is not installed (install raysearch with its cuda12 or cuda13 extra)"
    except RuntimeError as error:
        return f"CUDA reports: {error}"


def require_gpu() -> None:
    if reason := why_no_gpu():
        raise BackendError(f"compute.backend=cuda needs a GPU, but {reason}")


def gpu_count() -> int:
    return importlib.import_module("cupy").cuda.runtime.getDeviceCount()


class GpuDevice(Device):
    """One GPU, by default the current one. Each thread that uses it gets a stream of its own."""

    is_gpu = True
    width = 1 << 15  # what an A100 holds of the Υ kernels. The same for all, so that they sum alike

    def __init__(self, index: int | None = None) -> None:
        require_gpu()
        self._cupy = cupy = importlib.import_module("cupy")
        self._index = cupy.cuda.runtime.getDevice() if index is None else index
        self._local, self.name = threading.local(), f"cuda:{self._index}"
        folder, options = kernel_folder(), compiler_options()
        try:
            with self._stream():
                modules = {
                    file: cupy.RawModule(code=(folder / file).read_text("utf-8"), options=options)
                    for file in {kernel.file for kernel in kernels().values()}
                }
                self._functions = {n: modules[k.file].get_function(n) for n, k in kernels().items()}
        except Exception as error:  # the compiler, the driver and the cache each have their own
            raise BackendError(f"the kernels cannot be loaded on {self.name}: {error}") from error

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        """Current only for the call, so that a program's own use of CuPy is left as it was."""
        with self._cupy.cuda.Device(self._index):
            if not hasattr(self._local, "stream"):
                self._local.stream = self._cupy.cuda.Stream(non_blocking=True)
            with self._local.stream:
                yield self._local.stream

    def _buffer(self, memory: Any) -> Buffer:
        return Buffer(self, memory.shape, memory.dtype, memory, memory)

    def empty(self, shape: Shape, dtype: Any = float) -> Buffer:
        with self._stream():
            return self._buffer(self._cupy.empty(shape, dtype))

    def zeros(self, shape: Shape, dtype: Any = float) -> Buffer:
        with self._stream():
            return self._buffer(self._cupy.zeros(shape, dtype))

    def upload(self, array: Any, dtype: Any = None, *, constant: bool = False) -> Buffer:
        array = np.ascontiguousarray(array, dtype)
        with self._stream():
            memory = self._cupy.empty(array.shape, array.dtype)
            memory.set(array)  # CUDA has read pageable memory by the time that this returns
        return self._buffer(memory)

    def download(self, buffer: Buffer) -> Array:
        with self._stream():
            return buffer.memory.get(out=np.empty(buffer.shape, buffer.dtype))

    def wait(self) -> None:
        with self._stream() as stream:
            stream.synchronize()

    def describe(self) -> dict[str, str]:
        cuda = self._cupy.cuda
        with self._stream():
            facts = cuda.runtime.getDeviceProperties(self._index)
            free, total = cuda.runtime.memGetInfo()
        driver, nvrtc = cuda.runtime.driverGetVersion(), cuda.nvrtc.getVersion()
        return {
            "model": f"{facts['name'].decode()}, sm_{facts['major']}{facts['minor']}",
            "memory": f"{total / 1e9:.1f} GB, {free / 1e9:.1f} free",
            "software": f"CuPy {self._cupy.__version__}, NVRTC {nvrtc[0]}.{nvrtc[1]}, "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}",
        }

    def _run(self, kernel: str, arguments: list[Any]) -> None:
        blocks = -(-int(arguments[0]) // THREADS)
        with self._stream():
            self._functions[kernel]((blocks,), (THREADS,), tuple(arguments))
