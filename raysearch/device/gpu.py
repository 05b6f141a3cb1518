"""The CUDA back end: the kernels compiled by NVRTC and launched through CuPy."""

import hashlib
import importlib
import os
import threading
from pathlib import Path
from typing import Any

from raysearch.common import BackendError, kernel_folder
from raysearch.device.base import Device
from raysearch.device.signatures import Kernel, kernels

STAGING_BYTES = 1 << 22  # of pinned memory for each thread: more than a tile uploads between waits


def compiler_options() -> tuple[str, ...]:
    """CuPy's cache ignores included files, so a hash of them goes into the options."""
    folder = kernel_folder()
    headers = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.h")))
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


class _Queue:
    """One thread's stream, and the pinned memory through which its copies go.

    A copy reads its source only when the stream reaches it. So what is uploaded is first put in
    this memory, where it stays until the stream has been synchronised.
    """

    def __init__(self, cuda: Any) -> None:
        self.stream = cuda.Stream(non_blocking=True)
        self._runtime, self._pinned = cuda.runtime, cuda.alloc_pinned_memory(STAGING_BYTES)
        self._staging, self._used = memoryview(self._pinned).cast("B"), 0

    def __del__(self) -> None:
        if getattr(self, "_used", 0):
            self.wait()

    def wait(self) -> None:
        self.stream.synchronize()
        self._used = 0

    def _reserve(self, size: int) -> tuple[int, memoryview]:
        """The address of so much staging memory, and a view of it."""
        if self._used + size > STAGING_BYTES:
            self.wait()
        start, self._used = self._used, self._used + size
        return self._pinned.ptr + start, self._staging[start : self._used]

    def write(self, address: int, data: memoryview) -> None:
        kind = self._runtime.memcpyHostToDevice
        for offset in range(0, len(data), STAGING_BYTES):
            part = data[offset : offset + STAGING_BYTES]
            source, staged = self._reserve(len(part))
            staged[:] = part
            self._runtime.memcpyAsync(address + offset, source, len(part), kind, self.stream.ptr)

    def read(self, address: int, into: memoryview) -> None:
        kind = self._runtime.memcpyDeviceToHost
        for offset in range(0, len(into), STAGING_BYTES):
            part = into[offset : offset + STAGING_BYTES]
            target, staged = self._reserve(len(part))
            self._runtime.memcpyAsync(target, address + offset, len(part), kind, self.stream.ptr)
            self.wait()
            part[:] = staged


class GpuDevice(Device):
    """One GPU, by default the current one. Each thread that uses it gets a stream of its own.

    The GPU and the stream are current only during a call, so that a program's own use of CuPy is
    left as it was.
    """

    is_gpu = True
    # An A100 has 108 multiprocessors, and each holds 256 threads of 255 registers. All GPUs are
    # taken to be so wide, so that they divide a sum alike.
    width = 108 * 256

    def __init__(self, index: int | None = None, reuses_memory: bool = True) -> None:
        super().__init__(reuses_memory)
        require_gpu()
        self._cupy = cupy = importlib.import_module("cupy")
        self._index = cupy.cuda.runtime.getDevice() if index is None else index
        self._gpu, self.name = cupy.cuda.Device(self._index), f"cuda:{self._index}"
        self._local, folder, options = threading.local(), kernel_folder(), compiler_options()
        try:
            with self._gpu, self._queue().stream:
                modules = {
                    file: cupy.RawModule(code=(folder / file).read_text("utf-8"), options=options)
                    for file in {kernel.file for kernel in kernels().values()}
                }
                self._functions = {n: modules[k.file].get_function(n) for n, k in kernels().items()}
        except Exception as error:  # the compiler, the driver and the cache each have their own
            raise BackendError(f"the kernels cannot be loaded on {self.name}: {error}") from error

    def _queue(self) -> _Queue:
        """This thread's. The GPU must be current."""
        if not hasattr(self._local, "queue"):
            self._local.queue = _Queue(self._cupy.cuda)
        return self._local.queue

    def wait(self) -> None:
        with self._gpu:
            self._queue().wait()

    def describe(self) -> dict[str, str]:
        cuda = self._cupy.cuda
        with self._gpu:
            facts = cuda.runtime.getDeviceProperties(self._index)
            free, total = cuda.runtime.memGetInfo()
        driver, nvrtc = cuda.runtime.driverGetVersion(), cuda.nvrtc.getVersion()
        return {
            "model": f"{facts['name'].decode()}, sm_{facts['major']}{facts['minor']}",
            "memory": f"{total / 1e9:.1f} GB, {free / 1e9:.1f} free",
            "software": f"CuPy {self._cupy.__version__}, NVRTC {nvrtc[0]}.{nvrtc[1]}, "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}",
        }

    def _allocate(self, size: int) -> tuple[int, Any]:
        cuda = self._cupy.cuda
        with self._gpu, self._queue().stream:
            owner = cuda.alloc(size) if self.reuses_memory else cuda.Memory(size)
        return owner.ptr, owner

    def _write(self, address: int, data: memoryview) -> None:
        with self._gpu:
            self._queue().write(address, data)

    def _clear(self, address: int, size: int) -> None:
        with self._gpu:
            self._cupy.cuda.runtime.memsetAsync(address, 0, size, self._queue().stream.ptr)

    def _read(self, address: int, into: memoryview) -> None:
        with self._gpu:
            self._queue().read(address, into)

    def _run(self, kernel: Kernel, values: list[Any]) -> None:
        typed = tuple(kind(value) for kind, value in zip(kernel.value_types, values, strict=True))
        with self._gpu, self._queue().stream:
            self._functions[kernel.name]((kernel.blocks(values),), (kernel.threads,), typed)
