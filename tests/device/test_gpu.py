"""The CUDA back end: with its PTX run on the host, or with -m gpu on hardware."""

import gc
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import ROOT, SOURCE, UNMEASURED, at_snr, empty_band

import raysearch
from raysearch.campaigns import check
from raysearch.campaigns.agreement import Witness
from raysearch.campaigns.offload import per_tile
from raysearch.common import BackendError, kernel_folder
from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import STAGING_BYTES, GpuDevice, compiler_options
from raysearch.device.signatures import kernels
from raysearch.families.template import chirp_of
from raysearch.inference.likelihood import Posterior
from raysearch.inference.scoring import is_same
from raysearch.search.chart import Chart, points_of
from raysearch.search.climb import Climb
from raysearch.search.jobs import BackgroundJob, tile_jobs
from raysearch.search.optimiser import Optimiser
from raysearch.search.searcher import Searcher, SearchSetup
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


@pytest.mark.slow
def test_nvrtc_compiles_every_kernel(need):
    need(sys.platform == "linux" and REAL_CUDA.is_dir(), "build/cuda")
    targets = [("12", "sm_70"), ("13", "sm_80"), ("13", "sm_90")]
    script = ROOT / "experiments" / "tools" / "compile_cuda.py"
    done = python(script, *map("/".join, targets))
    built = re.findall(r"NVRTC (\d+)\S* (\w+) (\w+) .* (\d+) bytes spilled", done.stdout)
    assert {b[:3] for b in built} == {(*t, name) for t in targets for name in kernels()}, (
        done.stderr
    )
    assert [b for b in built if b[3] != "0"] == []


def test_every_kernel_runs_without_a_fault_and_agrees_with_the_cpu(emulated, cupy):
    before = cupy._calls.copy()
    check.use_every_kernel(emulated)
    assert set(kernels()) <= set(cupy._calls - before)
    check.use_every_kernel(witness := Witness(emulated))
    assert set(witness.errors) == set(kernels()) and not witness.disagreeing, witness.errors


@pytest.mark.parametrize(("mass", "f_in"), [(90, 0.045), (20, 0.001)], ids=["merger", "slow"])
def test_searches_at_the_ends_of_the_band_have_no_fault(emulated, mass, f_in, rng):
    tile = Tile((0.99 * mass, 1.01 * mass), (f_in, 1.002 * f_in))
    band = empty_band(replace(SOURCE, chirp_mass=mass, f_in=f_in), 20)
    noise = Resident.of(emulated, band).noise(f_in, 0.1, key=2)
    fit = TileSearch(noise, Region(), tile, rng).with_lattice(8, 50, LadderSettings())
    assert 0 < fit.upsilon < 60


def test_an_upload_outlives_its_source(emulated, rng):
    """The stand-in makes a copy only at the next wait. The last array exceeds the staging memory."""
    arrays = [
        rng.random(size) for size in (5, STAGING_BYTES // 9, STAGING_BYTES // 9, STAGING_BYTES // 3)
    ]
    buffers = []
    for array in arrays:
        buffers.append(emulated.upload(source := array.copy()))
        source[:] = 0
    for array, buffer in zip(arrays, buffers, strict=True):
        np.testing.assert_array_equal(emulated.download(buffer), array)


def test_a_batch_fits_an_a100_at_once(emulated, cupy, tranches):
    usage = cupy._load((kernel_folder() / "statistic.cu").read_text(), compiler_options())[1]
    threads = kernels()["upsilon_maximised"].threads
    blocks = 65_536 // (threads * max(used.registers for used in usage.values()))
    assert emulated.width <= 108 * blocks * threads
    table = Table.of(Resident.of(emulated, tranches), Footprint.around(SOURCE.template))
    for n in (9000, 13_824, 13_825, 27_648):
        assert emulated.width / 2 < n * table.walking(n, 1)["team"] <= emulated.width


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
assert (cupy.cuda.runtime.memcpyHostToDevice, cupy.cuda.runtime.memcpyDeviceToHost) == (1, 2)
owners = cupy.cuda.Memory, cupy.cuda.MemoryPointer, cupy.cuda.PinnedMemoryPointer
assert all(hasattr(owner, "ptr") for owner in owners)
"""


def test_the_stand_in_offers_only_what_cupy_does(cupy, need):
    need(sys.platform == "linux" and REAL_CUDA.is_dir(), "build/cuda")
    public = {n for n, v in vars(cupy).items() if getattr(v, "__module__", "") == "cupy"}
    assert {name for name in public if name[0] != "_"} == {"RawModule"}
    offered = {"RawModule": cupy.RawModule.__init__}
    owners = {"RawModule": cupy.RawModule, "cuda": cupy.cuda, "cuda.Stream": cupy.cuda.Stream}
    owners |= {"cuda.runtime": cupy.cuda.runtime, "cuda.nvrtc": cupy.cuda.nvrtc}
    for owner, item in owners.items():
        for name, value in vars(item).items():
            if name[0] != "_" and callable(value):
                offered[f"{owner}.{name}"] = value.__init__ if isinstance(value, type) else value
    done = python("-c", SIGNATURES, *offered, PYTHONPATH=REAL_CUDA)
    assert done.returncode == 0, done.stderr
    for (name, function), real in zip(offered.items(), json.loads(done.stdout), strict=True):
        code = function.__code__
        own = set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - {"self"}
        assert own <= set(re.findall(r"\w+", real)), (name, real)


def test_one_file_knows_cupy():
    files = [p for p in (ROOT / "raysearch").rglob("*.py") if "cupy" in p.read_text().lower()]
    assert [path.name for path in files] == ["gpu.py"]


def test_the_host_cannot_compute_with_device_memory(emulated, device):
    for array in (emulated.zeros(3), device.zeros(3)):
        for use in (lambda a: a + 1, lambda a: a[0], lambda a: np.ones(3) * a, np.sqrt, list):
            with pytest.raises(TypeError):
                use(array)
    for best in (np.zeros(1, np.uint8), device.zeros(1, np.uint8), emulated.zeros(1, np.int32)):
        with pytest.raises(TypeError, match="bytes must be a uint8 buffer on cuda:0"):
            emulated.launch(
                "count_bytes", 1, bytes=best, stride=1, counts=emulated.zeros(1, np.int32)
            )
    for stride in (2**31, 1.5):
        buffers = {"bytes": device.zeros(1, np.uint8), "counts": device.zeros(256, np.int32)}
        with pytest.raises(TypeError, match="does not fit its parameter"):
            device.launch("count_bytes", 1, stride=stride, **buffers)


@pytest.mark.parametrize("seeding", ["lattice", "random"])
def test_a_search_finds_the_source(gpu, tranches, seeding, rng):
    search = TileSearch(Resident.of(gpu, tranches), Region(), TILE, rng)
    ladder = LadderSettings((8, 3, 1), seeding, particles=256, iterations=8)
    fit = search.with_swarms(ladder) if seeding == "random" else search.with_lattice(8, 100, ladder)
    assert is_same(chirp_of(fit.template), SOURCE, tranches.duration, tranches.f_max)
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


@pytest.mark.slow
def test_results_depend_on_neither_the_tiles_in_flight_nor_reused_memory(gpu, data):
    def results(threads, reuses_memory):
        searcher = Searcher(
            GpuDevice(reuses_memory=reuses_memory), data, REGION, LadderSettings(depth=0.05), 0
        )
        jobs = tile_jobs(searcher)[:2]
        jobs += [BackgroundJob(job.planned, 0) for job in jobs]
        with ThreadPoolExecutor(threads) as pool:
            return [
                (r["upsilon"], r["template"]) for r in pool.map(lambda j: j.run(searcher), jobs)
            ]

    assert results(4, True) == results(1, False)


@pytest.mark.slow
def test_find_sources_is_the_same_on_both_back_ends_and_samples_on_the_cores(
    gpu, data, monkeypatch
):
    launched, run = [], GpuDevice._run
    monkeypatch.setattr(
        GpuDevice, "_run", lambda *given: (launched.append(given[1].name), run(*given))
    )
    search = partial(raysearch.find_sources, data, TILE.chirp_mass, TILE.f_in, realisations=2)
    settings = {"posterior.steps": 100, "tiles.max_eccentricity": 0.01} | UNMEASURED
    on_gpu = search(posterior=True, backend="cuda", settings=settings)
    (upsilon,) = search(backend="cpu", settings=settings).candidates["upsilon"]
    assert on_gpu.candidates["upsilon"] == pytest.approx([upsilon], rel=0.01)
    assert len(on_gpu.posteriors) == 1 and on_gpu.candidates["realisations"] == [2]
    assert "climb_points" in launched and "solve_ridge" not in launched


@pytest.mark.parametrize(
    ("rung", "kernel", "room"),
    [
        (Rung(2, 21, 32, 0.3, 1, 2), "move_and_measure", 150_000),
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

    fly()  # the first rung on a device uploads its constants, and waits for that
    whole, calls = fly()
    assert calls["synchronize"] == 0
    monkeypatch.setenv("STAND_IN_BYTES", str(cupy._used[0] + room))
    parts, more = fly()
    assert more[kernel] >= 2 * calls[kernel]
    np.testing.assert_array_equal(parts, whole)


def test_too_little_memory_is_a_clear_error(emulated, cupy, data, monkeypatch):
    searcher = Searcher(emulated, data, REGION, LadderSettings(), 0)
    job = tile_jobs(searcher)[0]
    gc.collect()  # or what other tests left could be freed later, and make room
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
    jobs = tile_jobs(SearchSetup(data, REGION, LadderSettings(), 0)("cpu"))
    loud = [job for job in jobs if job.planned.tile.contains(SOURCE.chirp_mass, SOURCE.f_in)]
    quiet = [job for job in jobs if job.planned.tile.chirp_mass[0] >= 45]
    assert 20 < per_tile("plan", data, quiet).launches <= 100
    assert 100 < per_tile("loud", data, loud).launches <= 500


def spoil(buffer, factor):
    """Multiply the last two columns of a buffer on the CPU. Bytes, which can be zero, get a bit flipped."""
    values = buffer.device.download(buffer)
    last = values[..., -2:]
    last[...] = last ^ 1 if last.dtype == np.uint8 else last * factor
    buffer.device._write(buffer.address, values.data.cast("B"))


def test_the_check_names_each_kernel_that_disagrees():
    outputs = {
        "sum_groups": "out",
        "chart_frames": "axes",
        "rank_peaks": "kept_points",
    }

    class Faulty(CpuDevice):
        def launch(self, name, n, **arguments):
            super().launch(name, n, **arguments)
            if name in outputs:
                spoil(arguments[outputs[name]], 0.8)

    check.use_every_kernel(witness := Witness(Faulty()))
    assert witness.disagreeing == set(outputs)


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
                spoil(arguments[output], factor)

    with pytest.raises(BackendError, match=step):
        check_device(Faulty())


@pytest.mark.slow
def test_the_check_reports_on_each_device(emulated, monkeypatch, capsys):
    def first_fails(index):
        if index == 0:
            raise RuntimeError("cudaErrorECCUncorrectable")
        return GpuDevice(index, reuses_memory=False)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0,1")
    monkeypatch.setattr(check, "TIMED_DAYS", 10)
    monkeypatch.setattr(check, "JOBS_PER_THREAD", 0.25)
    monkeypatch.setattr(check, "GpuDevice", first_fails)
    with pytest.raises(BackendError, match=r"failed on cuda:0$"):
        check.check_devices()
    report = capsys.readouterr().out.split("```")[1]
    assert re.findall(r"(\S+): (passed|FAILED)", report)[1:] == [
        ("cuda:0", "FAILED"),
        ("cuda:1", "passed"),
    ]
    assert "of the CPU" in report and "4 at once" in report.split("cuda:1")[1]
    for name in kernels():
        assert len(re.findall(rf"^  {name} +\S+ +\d+\.\d+", report, re.MULTILINE)) == 2
    assert "cudaErrorECCUncorrectable" in report and "8.0 GB" in report


ONLY_ESSENTIALS = """
import runpy, sys
from importlib.metadata import packages_distributions

kept = {"numpy", "scipy", "h5py", "rich", "pygments", "markdown_it", "mdurl", "raysearch"}
sys.modules.update(dict.fromkeys(set(packages_distributions()) - kept - set(sys.modules)))
sys.argv[1:] = ["check"]
runpy.run_module("raysearch", run_name="__main__")
"""


@pytest.mark.slow
def test_the_check_needs_only_numpy_scipy_h5py_and_rich():
    done = python("-c", ONLY_ESSENTIALS)
    assert done.returncode == 0 and re.search(r"cpu \(\w+\): passed", done.stdout), done.stderr


@pytest.mark.parametrize(("failing", "code"), [("none", 0), ("racecheck", 1)])
def test_the_script_for_a_borrowed_gpu_reports_each_sanitizer(tmp_path, failing, code):
    tools = {
        "cmake": "true",
        "python3": 'echo "cuda:0: passed"',
        "compute-sanitizer": f'[ "$2" != {failing} ] || {{ echo "a hazard"; exit 1; }}',
    }
    for name, body in tools.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run([ROOT / "experiments" / "check_gpu.sh"], cwd=tmp_path, env=path)
    report = (tmp_path / "check_gpu.txt").read_text()
    assert done.returncode == code and report.count("check: passed") == 4 - code
    assert ("racecheck: FAILED\na hazard" in report) == bool(code)
