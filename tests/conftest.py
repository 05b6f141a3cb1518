import gc
import os
import sys
from dataclasses import replace
from importlib import util
from pathlib import Path

import numpy as np
import pytest
from helpers import SOURCE, empty_band
from hypothesis import settings
from ptx import nvrtc

from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice
from raysearch.statistic.resident import Resident

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

gc.set_threshold(20_000)  # as in raysearch/__main__.py

# Ray gives its workers a low priority. Beside other tests they would get little of the cores.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
# Each run of the command line has its own cache folder, but need not list the fonts again.
os.environ.setdefault("MPLCONFIGDIR", str(nvrtc.BUILD / "matplotlib"))

STAND_IN = Path(__file__).parent / "stand_in"  # never on the path: `auto` would take it for a GPU
SHARED = Path(__file__).parents[2] / "shared"
LONGEST_FILES = "validation", "cluster", "pipeline", "galaxy", "faults", "gpu", "archival", "api"


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left to finish one alone."""
    places = {f"test_{name}": place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session")
def need():
    """Skips a test that lacks something, except in CI, where that is a failure."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")

    return check


@pytest.fixture(scope="session")
def shared(need):
    need(SHARED.is_dir(), "the folder ../shared")
    return SHARED


@pytest.fixture(scope="session")
def device():
    return CpuDevice()


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def stand_in(need):
    """The variables that give a process the stand-in for CuPy. All tests share its cache."""
    need(nvrtc.installed(13), "NVRTC 13 in build/cuda")
    return {
        "PYTHONPATH": os.pathsep.join(map(str, (STAND_IN, STAND_IN.parent))),
        "CUPY_CACHE_DIR": str(nvrtc.BUILD / "ptx"),
    }


@pytest.fixture(scope="module")
def cupy(stand_in):
    spec = util.spec_from_file_location("cupy", STAND_IN / "cupy.py")
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", module)
        patch.setenv("CUPY_CACHE_DIR", stand_in["CUPY_CACHE_DIR"])
        yield module


@pytest.fixture(scope="module")
def emulated(cupy):
    """Each of its buffers is an allocation, so that the checks know their bounds."""
    return GpuDevice(reuses_memory=False)


@pytest.fixture(params=["host", pytest.param("hardware", marks=pytest.mark.gpu)])
def gpu(request):
    return request.getfixturevalue("emulated") if request.param == "host" else GpuDevice()


@pytest.fixture(
    scope="module", params=["cpu", "host", pytest.param("hardware", marks=pytest.mark.gpu)]
)
def any_device(request):
    if request.param == "host":
        return request.getfixturevalue("emulated")
    return CpuDevice() if request.param == "cpu" else GpuDevice()


@pytest.fixture(scope="module")
def year(any_device):
    """A year of empty data on each device."""
    return Resident.of(any_device, empty_band(replace(SOURCE, chirp_mass=5), 365))
