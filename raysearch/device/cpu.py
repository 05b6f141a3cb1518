"""The CPU back end: the kernels compiled for the widest vectors that this processor has."""

import ctypes
import os
import platform
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import Array, BackendError, locate
from raysearch.device.base import Buffer, Device, Shape
from raysearch.device.signatures import kernels

BUILDS = ("portable", "avx2", "avx512")


@cache
def _library(build: str) -> ctypes.CDLL:
    library = ctypes.CDLL(str(locate(f"native/{build}.so")))
    for name, kernel in kernels().items():
        function = getattr(library, name)
        function.restype = None
        function.argtypes = [
            ctypes.c_void_p if p.is_array else np.ctypeslib.as_ctypes_type(p.dtype)
            for p in kernel.parameters
        ]
    return library


def supported_builds() -> tuple[str, ...]:
    return BUILDS[: _library("portable").instruction_level() + 1]


def available_cores() -> int:
    """Those that this process may use, which under SLURM are not all of the node's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuDevice(Device):
    """One core for each thread that launches."""

    is_gpu, width = False, 1

    def __init__(self, build: str | None = None) -> None:
        self.build = build or supported_builds()[-1]
        if self.build not in supported_builds():
            raise BackendError(f"this processor cannot run the {self.build} build")
        self.name = f"cpu ({self.build})"

    def _buffer(self, array: Array) -> Buffer:
        return Buffer(self, array.shape, array.dtype, array.ctypes.data, array)

    def empty(self, shape: Shape, dtype: Any = float) -> Buffer:
        return self._buffer(np.empty(shape, dtype))

    def zeros(self, shape: Shape, dtype: Any = float) -> Buffer:
        return self._buffer(np.zeros(shape, dtype))

    def upload(self, array: Any, dtype: Any = None, *, constant: bool = False) -> Buffer:
        return self._buffer(np.array(array, dtype, order="C", copy=None if constant else True))

    def download(self, buffer: Buffer) -> Array:
        return buffer.memory.reshape(buffer.shape).copy()  # as on a GPU, only a whole buffer

    def wait(self) -> None:
        """A launch returns only when it has ended."""

    def describe(self) -> dict[str, str]:
        facts = Path("/proc/cpuinfo")
        model = re.search(r"model name\s*: (.*)", facts.read_text() if facts.exists() else "")
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return {
            "model": model[1] if model else platform.machine(),
            "memory": f"{memory / 1e9:.1f} GB",
        }

    def _run(self, kernel: str, arguments: list[Any]) -> None:
        getattr(_library(self.build), kernel)(*arguments)
