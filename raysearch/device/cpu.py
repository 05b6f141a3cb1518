"""The CPU back end: the kernels compiled for the widest vectors that this processor has."""

import ctypes
import os
import platform
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import Array, BackendError, locate
from raysearch.device.base import Device
from raysearch.device.memory import Buffer
from raysearch.device.signatures import Kernel, kernels

BUILDS = ("portable", "avx2", "avx512")
# This process's memory as one array of bytes, from address 1 on. Slices of it are the quickest copies.
_MEMORY = memoryview((ctypes.c_char * (1 << 60)).from_address(1)).cast("B")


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


def _copy_to(address: int, data: bytes) -> None:
    _MEMORY[address - 1 : address - 1 + len(data)] = data


class _Queue(threading.local):
    calls: list[tuple[Callable[..., object], tuple]] | None = None  # None: they are made at once


class CpuDevice(Device):
    """One core for each thread that launches.

    Within a workspace, launches and uploads queue up until the thread waits, as on a GPU. A kernel
    drives the interpreter out of the processor's caches, so Python is quicker in long stretches.
    """

    is_gpu, width = False, 1

    def __init__(self, build: str | None = None, reuses_memory: bool = True) -> None:
        super().__init__(reuses_memory)
        self.build = build or supported_builds()[-1]
        if self.build not in supported_builds():
            raise BackendError(f"this processor cannot run the {self.build} build")
        self.name, self._queue = f"cpu ({self.build})", _Queue()

    @contextmanager
    def workspace(self, size: int) -> Iterator[None]:
        with super().workspace(size):
            if self._in_use.workspace and self._queue.calls is None:
                self._queue.calls = []
            try:
                yield
            finally:
                self._stop_queueing()

    def _stop_queueing(self) -> None:
        """Also once a buffer lies outside the workspace: it could be freed before its kernel runs."""
        try:
            self._catch_up()
        finally:
            self._queue.calls = None

    def _submit(self, call: Callable[..., object], *arguments: Any) -> None:
        if (calls := self._queue.calls) is None:
            call(*arguments)
        else:
            calls.append((call, arguments))

    def _catch_up(self) -> None:
        if calls := self._queue.calls:
            self._queue.calls = []
            for call, arguments in calls:
                call(*arguments)

    def hold(self, array: Array) -> Buffer:
        """Without a copy."""
        self._stop_queueing()
        array = np.ascontiguousarray(array)
        return Buffer(self, array.shape, array.dtype.type, array.ctypes.data, array)

    def wait(self) -> None:
        self._catch_up()

    def describe(self) -> dict[str, str]:
        facts = Path("/proc/cpuinfo")
        model = re.search(r"model name\s*: (.*)", facts.read_text() if facts.exists() else "")
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        return {
            "model": model[1] if model else platform.machine(),
            "memory": f"{memory / 1e9:.1f} GB",
        }

    def _allocate(self, size: int) -> tuple[int, Any]:
        self._stop_queueing()
        owner = np.empty(size, np.uint8)
        return owner.ctypes.data, owner

    def _write(self, address: int, data: memoryview) -> None:
        self._submit(_copy_to, address, data.tobytes())

    def _clear(self, address: int, size: int) -> None:
        self._submit(ctypes.memset, address, 0, size)

    def _read(self, address: int, into: memoryview) -> None:
        self._catch_up()
        into[:] = _MEMORY[address - 1 : address - 1 + len(into)]

    def _run(self, kernel: Kernel, values: list[Any]) -> None:
        getattr(_library(self.build), kernel.name)(*values)


HOST = CpuDevice()  # for work outside jobs. It is shared, so that constants are made only once
