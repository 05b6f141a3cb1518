"""The CPU back end: the kernels compiled for the widest vectors that this processor has."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from raysearch.arrays import Array
from raysearch.errors import BackendError
from raysearch.resources import locate
from raysearch.statistic.device import Device, kernels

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


class CpuDevice(Device):
    xp = np

    def __init__(self, build: str | None = None) -> None:
        self.build = build or supported_builds()[-1]
        if self.build not in supported_builds():
            raise BackendError(f"this processor cannot run the {self.build} build")
        self.name = f"cpu ({self.build})"

    def download(self, array: Array) -> Array:
        return array

    def wait(self) -> None:
        """A launch returns only when it has ended."""

    def _run(self, kernel: str, n: int, arguments: list[Any]) -> None:
        getattr(_library(self.build), kernel)(
            *(a.ctypes.data if isinstance(a, np.ndarray) else a.item() for a in arguments)
        )
