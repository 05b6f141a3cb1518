"""The public names, as a notebook uses them. `test_pipeline.py` holds them against the command line."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy import units
from helpers import DATA, ROOT, SOURCE, UNMEASURED, at_snr, ldc_table, write_h5
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import raysearch
from raysearch.families.template import COLUMNS, named, with_values
from raysearch.formats.arrays import recording_of
from raysearch.jobs.local import LocalRunner
from raysearch.jobs.runner import ComputeSettings
from raysearch.search.searcher import SearchSetup
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import simulate

TILE = (35, 40), (0.016, 0.017)


@pytest.fixture(scope="module")
def series():
    return simulate([at_snr(SOURCE, 16, 10)], 10)


@pytest.fixture(scope="module")
def data(series):
    return raysearch.from_arrays(
        5 * np.arange(len(series.good)), **dict(zip("AET", series.aet, strict=True))
    )


def test_arrays_give_what_their_file_does(series, tmp_path):
    table = ldc_table(series, start=4e6)
    table["Y"][9000:9100] = np.nan
    table = np.delete(table, np.s_[50_000:52_000])
    before, options = table.tobytes(), {"duty_cycle": 0.9, "seed": 2}
    loaded = raysearch.load(write_h5(tmp_path / "own.h5", {"obs/tdi": table}), **options)
    given = raysearch.from_arrays(table["t"], X=table["X"], Y=table["Y"], Z=table["Z"], **options)
    np.testing.assert_array_equal(given.gaps, loaded.gaps)
    np.testing.assert_allclose(given.finest.spectra, loaded.finest.spectra, atol=1e-4)
    assert given.finest.orbits == loaded.finest.orbits and table.tobytes() == before
    assert repr(given) == "arrays X, Y, Z: 10 days, duty cycle 90.0%"


@given(
    st.sets(st.integers(1, 998), max_size=300), st.sampled_from([4.0, 5.0, 15.0]), st.floats(0, 1e9)
)
def test_missing_times_become_gaps(missing, dt, start):
    kept = np.setdiff1d(np.arange(1000), list(missing))
    read = recording_of(start + dt * kept, A=1.0 + kept, E=-1.0 - kept).read(None, decimate=False)
    np.testing.assert_array_equal(np.flatnonzero(read.good), kept)
    np.testing.assert_array_equal(read.aet[0, kept], 1 + kept)
    assert (read.start, read.dt) == pytest.approx((start, dt))


def test_lists_quantities_columns_and_masks_are_read():
    t, x = 5.0 * np.arange(1000), np.arange(1.0, 1001)
    masked = np.ma.masked_inside(x, 11, 20)
    read = recording_of(t / 3600 * units.hour, A=list(x), E=pd.Series(x, x + 7), T=masked).read(
        None
    )
    assert read.dt == pytest.approx(5)
    np.testing.assert_allclose(read.gaps, [[50, 100]])


ONES = np.ones(1000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"E": None}, "given: A"),
        ({"X": ONES}, "given: X, A, E"),
        ({"E": ONES[1:]}, "E has 999 samples, but t has 1000"),
        ({"E": ONES * 1j}, "E must be a series of real numbers"),
        ({"A": np.ones((3, 1000))}, r"shape \(3, 1000\)"),
        ({"A": ONES * units.Hz}, "A cannot be read"),
        ({"A": ONES * np.nan}, "every sample"),
        ({"t": 5.0}, "t must be a series"),
        ({"t": np.arange(1000).astype("datetime64[m]")}, "t must be a series"),
        ({"t": np.arange(1000) / 1e3}, "times in seconds"),
        ({"t": np.arange(1000)[::-1].astype(np.uint32)}, "does not increase"),
        ({"t": np.r_[0:4995:5, np.inf]}, "does not increase at row 999"),
        ({"t": 5 * np.arange(1000) ** 1.01}, "off the grid"),
        ({"tdi_generation": 3}, "tdi_generation"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(raysearch.RaysearchError, match=message):
        raysearch.from_arrays(**{"t": 5.0 * np.arange(1000), "A": ONES, "E": ONES} | changes)


@pytest.mark.parametrize("psd", ["estimate", "model"])
def test_without_t_noise_is_still_chi_squared(psd, rng):
    """At 70 mHz, where T weighs as much as A or E."""
    a, e, _ = simulate([], 10).aet
    noise = raysearch.from_arrays(5.0 * np.arange(len(a)), A=a, E=e, psd=psd)
    templates = with_values(
        np.tile(replace(SOURCE, chirp_mass=5).template, (400, 1)),
        f_in=rng.uniform(0.065, 0.075, 400),
    )
    assert raysearch.upsilon(noise, templates, 10).mean() == pytest.approx(20, rel=0.06)
    assert "only A and E" in repr(noise)


def test_without_t_the_source_is_found(series, data):
    a, e, _ = series.aet
    two = raysearch.from_arrays(5.0 * np.arange(len(a)), A=a, E=e, seed=np.int64(0))
    with_t, without = (
        raysearch.find_sources(d, *TILE, realisations=0, settings=UNMEASURED) for d in (data, two)
    )
    assert without.candidates["upsilon"] == pytest.approx(with_t.candidates["upsilon"], rel=0.1)
    assert "only A and E" in repr(without)


def test_results_print_tabulate_draw_and_save(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = raysearch.find_sources(data, (35, 40), (0.016, 0.0165), realisations=20)
    assert list(tmp_path.iterdir()) == [] and capsys.readouterr().out == ""
    (row,) = results.to_dataframe().itertuples()
    assert row.name == "SOBHB_16.30mHz" and row.fap_global < 1e-6 and not results.sources
    assert f"{row.upsilon:.1f}" in repr(results) and len(repr(results)) < 1000
    assert len(results.to_dataframe("tiles")) == len(results.tiles["name"])
    with pytest.raises(raysearch.RaysearchError, match="only candidates, tiles"):
        results.to_dataframe("posteriors")
    figures = results.figures()
    assert list(figures) == ["spectrogram", "tiles", "ranks", "rate", row.name]
    assert figures["tiles"]._repr_png_().startswith(b"\x89PNG")

    results.save("out")
    assert row.name in (tmp_path / "out" / "report.html").read_text()
    pd.testing.assert_frame_equal(
        raysearch.read_results("out").to_dataframe(), results.to_dataframe()
    )
    with pytest.raises(raysearch.RaysearchError, match="already holds a search"):
        raysearch.read_results(DATA / "format1").save("out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": "yorsh.h5"}, "data must come from load"),
        ({"f_in": (16, 17)}, "not mHz"),
        ({"chirp_mass": 38}, "tiles.chirp_mass"),
        ({"realisations": -1}, "realisations"),
        ({"backend": "tpu"}, "backend"),
        ({"settings": {"ladder.depth": 2}}, "an argument of the function itself"),
        ({"settings": {"gaps.duty_cycle": 0.5}}, "gaps.duty_cycle is not a key of"),
        ({"settings": {"ladder.deep": 2}}, "no such key"),
    ],
)
def test_find_sources_refuses_bad_arguments(data, options, message):
    with pytest.raises(raysearch.RaysearchError, match=message):
        raysearch.find_sources(**{"data": data} | options)


def test_a_follow_up_must_start_within_one_sample(series):
    a, e, t = (signal.resample(channel, 2 * len(channel)) for channel in series.aet)
    late = raysearch.from_arrays(4 + 2.5 * np.arange(len(a)), A=a, E=e, T=t)
    longer = replace(late, duration=30 * 86_400.0)
    with pytest.raises(raysearch.RaysearchError, match="not a first part"):
        raysearch.find_sources(longer, settings={"follow.results": DATA / "format1"})


def test_a_local_job_that_runs_out_of_memory_is_run_again_alone(data):
    class Job:
        def __init__(self, key):
            self.key = key

        def run(self, searcher):
            if self.key == "large" and not searcher.may_halve:
                raise MemoryError
            return searcher.may_halve

    runner = LocalRunner(ComputeSettings("cpu"))
    runner.start(SearchSetup(data, Region(), LadderSettings(), 0))
    done = [(job.key, alone) for job, alone in runner.run([Job("large"), Job("small")])]
    assert done == [("small", False), ("large", True)]


@given(st.sampled_from(COLUMNS), st.sampled_from([(), (3,), (2, 4)]))
def test_columns_are_read_and_set_by_name(name, shape):
    changed = with_values(np.zeros((*shape, 9)), **{name: 1})
    assert {key for key, values in named(changed)._asdict().items() if values.any()} == {name}
    assert getattr(named(changed), name).shape == shape


def test_the_api_needs_no_framework():
    code = (
        "import sys, raysearch; data = raysearch.simulate([], days=2);"
        "raysearch.search_tile(data, (30, 35), (.01, .011), backend='cpu');"
        "raysearch.find_sources(data, (30, 35), (.01, .011), backend='cpu');"
        "print(*{'ray', 'hydra', 'mlflow', 'cupy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("module", ["cli.main", "cluster.actors", "inference.posterior"])
def test_slow_libraries_wait_until_they_are_used(module):
    slow = {"astropy", "scipy.interpolate", "scipy.signal", "scipy.stats"}
    code = f"import sys, raysearch.{module}; print(*{slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("template", [[30, 11, 1, 0, 0, 0, 0, 0], [30, 0.01, 1], [np.nan] * 8])
def test_bad_templates_are_refused(template, data):
    with pytest.raises(raysearch.RaysearchError, match="templates"):
        raysearch.upsilon(data, template)


@pytest.mark.parametrize(
    ("name", "argument", "expected", "written"),
    [
        ("search/file_to_posterior", "own.h5", "time_to_merger", "SOBHB_11.43mHz_posterior.png"),
        ("search/file_to_rate", "own.h5 0.011 0.012", "mergers per Gpc³", "SOBHB_11.43mHz_sky.png"),
        ("search/own_arrays", "own.h5", "duty cycle 95.0%", "own_arrays/report.html"),
        ("search/one_tile", None, "11.43 mHz", "."),
        ("statistic/scan_frequency", None, "at 0.0150000 Hz", "."),
        ("results/list_candidates", DATA / "format1", "16.30mHz", "."),
    ],
)
@pytest.mark.slow
def test_the_examples(name, argument, expected, written, tmp_path):
    arguments = argument.split() if isinstance(argument, str) else [*filter(None, [argument])]
    if "own.h5" in arguments:
        source = at_snr(replace(SOURCE, f_in=0.01143), 20, 20)
        write_h5(tmp_path / "own.h5", {"obs/tdi": ldc_table(simulate([source], 20))})
    script = ROOT / "experiments" / "examples" / f"{name}.py"
    command = [sys.executable, script, *arguments]
    assert expected in subprocess.check_output(command, text=True, cwd=tmp_path)
    assert (tmp_path / written).exists() and len(script.read_text().splitlines()) <= 25


def test_lists_arrays_paths_and_quantities_are_accepted():
    own = {"chirp_mass": 38 * units.Msun, "f_in": 16.3 * units.mHz, "distance": 4000 * units.kpc}
    source = raysearch.Source("q", **own, latitude=30 * units.deg)
    assert (source.f_in, source.distance, source.latitude) == pytest.approx((0.0163, 4, np.pi / 6))
    data = raysearch.simulate(source, days=1 * units.week)
    assert data.duration == 7 * 86400 and data.known == [source]
    assert len(raysearch.simulate(DATA / "format1" / "catalogue.csv", days=1).known) == 1
    ranges = [
        ([35, 40], np.array([0.016, 0.017])),
        ([35, 40] * units.Msun, [16 * units.mHz, 0.017 * units.Hz]),
    ]
    first, second = (raysearch.search_tile(data, *each) for each in ranges)
    assert first == second and first[0]["f_in"] == pytest.approx(0.0163, rel=1e-3)
    row = [own["chirp_mass"], own["f_in"], 1, 0, 0, 30 * units.deg, 0, 0]
    assert raysearch.upsilon(data, row) == pytest.approx(raysearch.upsilon(data, source.template))
    with pytest.raises(raysearch.RaysearchError, match="cannot be converted to Hz"):
        raysearch.find_sources(data, f_in=[1, 2] * units.kg)
    with pytest.raises(raysearch.RaysearchError, match="not a dict"):
        raysearch.simulate([own], days=1)


def test_the_best_peak_is_listed_however_faint():
    data = raysearch.simulate(at_snr(SOURCE, 3, 5), days=5, noise=False)
    results = raysearch.find_sources(
        data, (35, 40), (0.016, 0.017), realisations=0, settings=UNMEASURED
    )
    assert results.candidates["upsilon"] == pytest.approx([9], rel=0.1)
    assert not results.candidates["detection"].any()
