"""The CUDA back end: against its source compiled for the host, or with -m gpu on hardware."""

import runpy
import sys
import tracemalloc

import numpy as np
import pytest
from cuda_host import FakeCupy
from helpers import ROOT, SOURCE, empty_band

from raysearch.errors import BackendError
from raysearch.inference.likelihood import Posterior
from raysearch.inference.scoring import is_same
from raysearch.search.chart import Chart
from raysearch.search.ladder import Climber, LadderSettings, Rung
from raysearch.search.selfcheck import check_kernels
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import WIDE_BINS, Resident, Table
from raysearch.statistic.cpu import CpuDevice
from raysearch.statistic.device import kernels
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.gpu import GpuDevice
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.signals import inject

TILE = Tile((37.0, 39.0), (0.01628, 0.01632))


@pytest.fixture(scope="module")
def fake(tmp_path_factory):
    return FakeCupy(tmp_path_factory.mktemp("cuda"))


@pytest.fixture
def emulated(fake, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", fake)
    return GpuDevice()


@pytest.fixture(params=["host", pytest.param("hardware", marks=pytest.mark.gpu)])
def gpu(request):
    return request.getfixturevalue("emulated") if request.param == "host" else GpuDevice()


@pytest.fixture
def tranches(rng):
    data = empty_band(SOURCE, 15).redrawn(rng)
    inject(data, SOURCE, 16)
    return data


def test_nvrtc_compiles_every_kernel(need):
    need(sys.platform == "linux", "NVRTC")
    compile_all = runpy.run_path(ROOT / "experiments" / "compile_cuda.py")["compile_all"]
    usage = compile_all("sm_80")
    assert set(usage) == set(kernels())
    assert all(used["spilled"] == 0 for used in usage.values()), usage


def test_kernels_pass_the_start_up_check(gpu):
    check_kernels(gpu)
    with pytest.raises(TypeError, match="templates"):
        arrays = dict.fromkeys(("spans", "shares", "out"), gpu.upload(np.ones(9)))
        gpu.launch("track_phases", 1, templates=np.ones(9), n_shares=1, **arrays)


@pytest.mark.parametrize("seeding", ["lattice", "random"])
def test_a_search_finds_the_source(gpu, tranches, seeding, rng):
    search = TileSearch(Resident(gpu, tranches), Region().bounds(TILE), rng)
    ladder = LadderSettings((8, 3, 1), seeding, particles=256, iterations=8)
    fit = (
        search.with_swarms(ladder)
        if seeding == "random"
        else search.with_lattice(TILE, 8, 100, ladder)
    )
    assert is_same(fit.template, SOURCE, tranches.duration, tranches.f_max)
    reference = ReferenceStatistic(tranches, WIDE_BINS)
    assert fit.upsilon == pytest.approx(reference.upsilon(fit.template[None], 1)[0], rel=0.01)
    assert fit.upsilon > reference.upsilon(SOURCE.template[None], 1)[0] - 1


def test_the_posterior_is_the_same_on_both_back_ends(gpu, tranches):
    x = np.array([[0.1, 0, 0.5, 0.002, 0.1, 2.0, 0.6, 0.7, 0.4, 3.5]])
    values = [
        Posterior(Resident(d, tranches), SOURCE.template, Region(), 1)(x)
        for d in (gpu, CpuDevice())
    ]
    assert np.isfinite(values).all()
    assert values[0] == pytest.approx(values[1], rel=1e-3)


def test_particles_stay_on_the_device_and_are_small(emulated, fake, rng):
    data, bounds = empty_band(SOURCE, 1).redrawn(rng), Region().bounds(TILE)
    table = Table.of(Resident(emulated, data), Footprint.box(*bounds, data.duration, data.f_max))
    climber = Climber(Chart(emulated, data, *bounds, free_angles=True), rng)
    origins, start = Chart.points(np.tile(SOURCE.template, (100, 1))), fake.zeros((100, 1000, 8))
    swarms = climber.launch(table.upsilon, data.duration, origins, Rung(2, 100, 1000, 0), start)
    downloads = fake.downloads
    tracemalloc.start()
    swarms.fly()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fake.downloads == downloads
    assert peak < 100e6  # for 1e5 templates; two years of tranches add 0.45 GB


def test_a_wrong_kernel_stops_the_worker():
    class Faulty(CpuDevice):
        def launch(self, kernel, n, **arguments):
            super().launch(kernel, n, **arguments)
            if kernel == "upsilon_table":
                arguments["out"] *= 1.03

    with pytest.raises(BackendError, match="fast kernel"):
        check_kernels(Faulty())
