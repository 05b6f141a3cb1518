"""The CUDA back end: against its source compiled for the host, or with -m gpu on hardware."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, SOURCE, at_snr, empty_band

import raysearch
from raysearch.campaigns import check
from raysearch.campaigns.offload import per_tile
from raysearch.common import BackendError
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import THREADS, GpuDevice
from raysearch.device.signatures import kernels
from raysearch.inference.likelihood import Posterior
from raysearch.inference.scoring import is_same
from raysearch.runners.base import Setup
from raysearch.search.chart import Chart, points_of
from raysearch.search.climb import Climb
from raysearch.search.jobs import BackgroundJob, Searcher
from raysearch.search.optimiser import Optimiser
from raysearch.search.selfcheck import check_device
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.swarm import Rung
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import WIDE_BINS, Resident
from raysearch.statistic.signals import inject

TILE = Tile((37.0, 39.0), (0.01628, 0.01632))
REGION = Region((30, 50), (0.016, 0.017), grid="regular")
REAL_CUDA = ROOT / "build" / "cuda"  # CuPy and NVRTC 13, which `make test` fetches


@pytest.fixture
def tranches(rng):
    data = empty_band(SOURCE, 15).redrawn(rng)
    inject(data, SOURCE, 16)
    return data


@pytest.fixture(scope="module")
def data():
    return raysearch.simulate([at_snr(SOURCE, 15, 10)], days=10)


def python(*arguments, **environment):
    variables = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(
        [sys.executable, *arguments], env=variables, capture_output=True, text=True
    )


def test_nvrtc_compiles_every_kernel(need):
    need(sys.platform == "linux" and REAL_CUDA.is_dir(), "build/cuda")
    targets = [("12", "sm_70"), ("13", "sm_80"), ("13", "sm_90")]
    script = ROOT / "experiments" / "validation" / "compile_cuda.py"
    done = python(script, *map("/".join, targets), PYTHONPATH=REAL_CUDA)
    built = re.findall(r"NVRTC (\d+)\S* (\w+) (\w+) .* (\d+) bytes spilled", done.stdout)
    assert {b[:3] for b in built} == {(*t, name) for t in targets for name in kernels()}, (
        done.stderr
    )
    assert [b for b in built if b[3] != "0"] == []


def test_every_kernel_passes_the_address_sanitizer(stand_in, need):
    libraries = [
        subprocess.check_output(["c++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    need(libraries[0] != "libasan.so", "the address sanitizer")
    script = ROOT / "tests" / "sanitised.py"
    environment = stand_in | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    done = python(script, **environment)
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.split()) == {*kernels(), "synchronize"}
    assert "heap-buffer-overflow" in python(script, "overrun", **environment).stderr


SIGNATURES = """
import functools, inspect, json, sys, cupy
found = (functools.reduce(getattr, name.split("."), cupy) for name in sys.argv[1:])
def words(item):
    try:
        return str(inspect.signature(item))
    except ValueError:
        return item.__doc__.splitlines()[0]
print(json.dumps([words(item) for item in found]))
assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
"""


def test_the_stand_in_offers_only_what_cupy_does(cupy, need):
    need(sys.platform == "linux" and REAL_CUDA.is_dir(), "build/cuda")
    offered = {"empty": cupy.empty, "zeros": cupy.zeros, "RawModule": cupy.RawModule.__init__}
    assert {
        n for n, v in vars(cupy).items() if getattr(v, "__module__", "") == "cupy" and n[0] != "_"
    } == set(offered)
    offered |= {"cuda.Device": cupy.cuda.Device.__init__, "cuda.Stream": cupy.cuda.Stream.__init__}
    classes = {"ndarray": cupy._Array, "RawModule": cupy.RawModule, "cuda.Stream": cupy.cuda.Stream}
    for owner, item in (
        classes | {"cuda.runtime": cupy.cuda.runtime, "cuda.nvrtc": cupy.cuda.nvrtc}
    ).items():
        offered |= {f"{owner}.{n}": v for n, v in vars(item).items() if n[0] != "_" and callable(v)}
    done = python("-c", SIGNATURES, *offered, PYTHONPATH=REAL_CUDA)
    assert done.returncode == 0, done.stderr
    for (name, function), real in zip(offered.items(), json.loads(done.stdout), strict=True):
        code = function.__code__
        own = set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - {"self"}
        assert own <= set(re.findall(r"\w+", real)), (name, real)


def test_one_file_knows_cupy():
    files = [p for p in (ROOT / "raysearch").rglob("*.py") if "cupy" in p.read_text().lower()]
    assert [path.name for path in files] == ["gpu.py"]
    assert f"THREADS = {THREADS};" in (ROOT / "cuda" / "lanes.h").read_text()


def test_the_host_cannot_compute_with_device_memory(emulated, device):
    for array in (emulated.zeros(3), emulated.zeros(3).memory, device.zeros(3)):
        for use in (lambda a: a + 1, lambda a: a[0], lambda a: np.ones(3) * a, np.sqrt, list):
            with pytest.raises(TypeError):
                use(array)
    for best in (np.zeros(1, np.uint8), device.zeros(1, np.uint8), emulated.zeros(1, np.int32)):
        with pytest.raises(TypeError, match="bytes must be a uint8 buffer on cuda:0"):
            emulated.launch(
                "count_bytes", 1, bytes=best, stride=1, counts=emulated.zeros(1, np.int32)
            )


@pytest.mark.parametrize("seeding", ["lattice", "random"])
def test_a_search_finds_the_source(gpu, tranches, seeding, rng):
    search = TileSearch(Resident.of(gpu, tranches), Region(), TILE, rng)
    ladder = LadderSettings((8, 3, 1), seeding, particles=256, iterations=8)
    fit = search.with_swarms(ladder) if seeding == "random" else search.with_lattice(8, 100, ladder)
    assert is_same(fit.template, SOURCE, tranches.duration, tranches.f_max)
    reference = ReferenceStatistic(tranches, WIDE_BINS)
    assert fit.upsilon == pytest.approx(reference.upsilon(fit.template[None], 1)[0], rel=0.01)
    assert fit.upsilon > reference.upsilon(SOURCE.template[None], 1)[0] - 1


def test_the_posterior_is_the_same_on_both_back_ends(gpu, tranches):
    x = np.array([[0.1, 0, 0.5, 0.002, 0.1, 2.0, 0.6, 0.7, 0.4, 3.5]])
    values = [
        Posterior(Resident.of(d, tranches), SOURCE.template, Region(), 1)(x)
        for d in (gpu, CpuDevice())
    ]
    assert np.isfinite(values).all()
    assert values[0] == pytest.approx(values[1], rel=1e-3)


def test_the_api_is_the_same_on_both_back_ends(gpu, data, rng):
    templates = rng.uniform(*Region().bounds(TILE), (600, 9))
    for kernel in ("fast", "fresnel"):
        values = [
            raysearch.upsilon(data, templates, 4, kernel=kernel, backend=b) for b in ("cuda", "cpu")
        ]
        np.testing.assert_allclose(*values, rtol=1e-3, atol=0.02)
    (one,), (other,) = (
        raysearch.search_tile(data, TILE.chirp_mass, TILE.f_in, backend=b) for b in ("cuda", "cpu")
    )
    assert one["upsilon"] == pytest.approx(other["upsilon"], abs=1)


def test_results_do_not_depend_on_the_tiles_in_flight(gpu, data):
    def results(threads):
        searcher = Searcher(gpu, data, REGION, LadderSettings(depth=0.05), 0)
        jobs = searcher.tile_jobs()
        jobs += [BackgroundJob(job.planned, 0) for job in jobs]
        with ThreadPoolExecutor(threads) as pool:
            return [
                (r["upsilon"], r["template"]) for r in pool.map(lambda j: j.run(searcher), jobs)
            ]

    assert results(4) == results(1)


def test_find_sources_is_the_same_on_both_back_ends(gpu, data):
    on_gpu, on_cpu = (
        raysearch.find_sources(data, TILE.chirp_mass, TILE.f_in, realisations=2, backend=backend)
        for backend in ("cuda", "cpu")
    )
    (upsilon,) = on_cpu.candidates["upsilon"]
    assert on_gpu.candidates["upsilon"] == pytest.approx([upsilon], rel=0.01)


@pytest.mark.parametrize(
    ("rung", "kernel", "room"),
    [
        (Rung(2, 21, 32, 0.3, 1, 2), "move_particles", 100_000),
        (Climb(2, 600, 2, 0.5), "climb_points", 700_000),
    ],
)
def test_a_rung_never_waits_and_smaller_batches_change_nothing(
    emulated, cupy, tranches, monkeypatch, rung, kernel, room
):
    resident, bounds = Resident.of(emulated, tranches), Region().bounds(TILE)
    table, chart = Table.of(resident, Footprint.box(*bounds)), Chart(resident, *bounds)
    origins = emulated.upload(points_of(np.tile(SOURCE.template, (rung.points, 1)), chart.duration))
    monkeypatch.setattr(emulated, "width", 64)

    def fly():
        before = cupy._calls.copy()
        found = Optimiser(chart, np.random.default_rng(5)).run(table, origins, [rung])
        calls = cupy._calls - before
        return np.column_stack([*map(emulated.download, found)]), calls

    whole, calls = fly()
    assert calls["synchronize"] == 0
    monkeypatch.setenv("STAND_IN_BYTES", str(cupy._used[0] + room))
    parts, more = fly()
    assert more[kernel] >= 2 * calls[kernel]
    np.testing.assert_array_equal(parts, whole)


def test_too_little_memory_is_a_clear_error(emulated, cupy, data, monkeypatch):
    searcher = Searcher(emulated, data, REGION, LadderSettings(), 0)
    job = searcher.tile_jobs()[0]
    monkeypatch.setenv("STAND_IN_BYTES", str(cupy._used[0] + 2_000_000))
    with pytest.raises(BackendError, match="cuda:0 has too little free memory for the data"):
        job.run(searcher)
    monkeypatch.delenv("STAND_IN_BYTES")
    searcher.resident(0.016)
    monkeypatch.setenv("STAND_IN_BYTES", str(cupy._used[0] + 10_000))
    with pytest.raises(BackendError, match="cuda:0 has too little free memory"):
        job.run(searcher)
    with pytest.raises(MemoryError):
        job.run(replace(searcher, may_halve=False))
    with pytest.raises(BackendError, match="cuda:0 has too little free memory"):
        raysearch.upsilon(data, SOURCE.template, backend="cuda")


def test_a_tile_takes_few_launches(data):
    jobs = Setup(data, REGION, LadderSettings(), 0)("cpu").tile_jobs()
    loud = [job for job in jobs if job.planned.tile.contains(SOURCE.chirp_mass, SOURCE.f_in)]
    quiet = [job for job in jobs if job.planned.tile.chirp_mass[0] >= 45]
    assert 20 < per_tile("plan", data, quiet).launches <= 200
    assert 200 < per_tile("loud", data, loud).launches <= 1000


@pytest.mark.parametrize(
    ("kernel", "output", "factor", "step"),
    [
        ("upsilon_table", "out", 1.03, "fast kernel"),
        ("draw_noise", "bins", 1.2, "noise kernel"),
        ("list_leaders", "entries", 1.001, "search from a lattice"),
    ],
)
def test_a_wrong_kernel_stops_the_worker(kernel, output, factor, step):
    class Faulty(CpuDevice):
        def launch(self, name, n, **arguments):
            super().launch(name, n, **arguments)
            if name == kernel:
                arguments[output].memory[..., -2:] *= factor

    with pytest.raises(BackendError, match=step):
        check_device(Faulty())


def test_the_check_reports_on_each_device(emulated, monkeypatch, capsys):
    def second_fails(index):
        if index == 1:
            raise RuntimeError("cudaErrorECCUncorrectable")
        return GpuDevice(index)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1,2")
    monkeypatch.setattr(check, "TIMED_DAYS", 10)
    monkeypatch.setattr(check, "GpuDevice", second_fails)
    with pytest.raises(BackendError, match=r"failed on cuda:1$"):
        check.check_devices()
    report = capsys.readouterr().out.split("```")[1]
    assert re.findall(r"(\S+): (passed|FAILED)", report)[1:] == [
        ("cuda:0", "passed"),
        ("cuda:1", "FAILED"),
        ("cuda:2", "passed"),
    ]
    assert report.count("of the CPU") == report.count("4 at once") == 2
    assert "cudaErrorECCUncorrectable" in report and "8.0 GB" in report
