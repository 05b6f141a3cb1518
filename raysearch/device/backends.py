"""Choose where the kernels run."""

from typing import Literal

from raysearch.common import require
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, why_no_gpu

Backend = Literal["auto", "cuda", "cpu"]


def open_device(backend: Backend) -> Device:
    require(backend in ("auto", "cuda", "cpu"), f"backend '{backend}' is not auto, cuda or cpu")
    if backend == "cuda" or (backend == "auto" and why_no_gpu() is None):
        return GpuDevice()
    return CpuDevice()
