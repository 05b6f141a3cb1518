"""Choose where the kernels run."""

from typing import Literal

from raysearch.common import require
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice, require_gpu, why_no_gpu

Backend = Literal["auto", "cuda", "cpu"]


def local_backend(backend: Backend) -> Backend:
    """`cuda` or `cpu`: what the choice comes to on this machine."""
    require(backend in ("auto", "cuda", "cpu"), f"backend '{backend}' is not auto, cuda or cpu")
    if backend == "cuda":
        require_gpu()
    return backend if backend != "auto" else "cpu" if why_no_gpu() else "cuda"


def open_device(backend: Backend) -> Device:
    return GpuDevice() if local_backend(backend) == "cuda" else CpuDevice()
