"""What a global fit needs of a search: templates, residuals, its own noise, and the exported files."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from helpers import ROOT, SOURCE, UNMEASURED, at_snr, ldc_table, resampled, write_h5
from scipy import signal

import raysearch
from raysearch.cli import commands
from raysearch.formats.files import read_series
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.record.results import rows, write_results
from raysearch.simulation.simulate import simulate

DAYS, SNR, LASER = 10, 40, 2.8e14
LOUD = at_snr(SOURCE, SNR, DAYS)
REGION = (35, 40), (0.016, 0.017)


def search(data, **options):
    settings = UNMEASURED | {"posterior.steps": 200, "archival.start_gps": 1.2e9}
    return raysearch.find_sources(data, *REGION, realisations=0, settings=settings, **options)


@pytest.fixture(scope="module")
def series():
    return simulate([LOUD], DAYS, seed=3)


@pytest.fixture(scope="module")
def searched(series, tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    data = raysearch.load(write_h5(folder / "data.h5", {"obs/tdi": ldc_table(series)}))
    results = search(data, posterior=True)
    results.save(folder / "out")
    assert results.candidates["detection"].sum() == 1
    return data, results, folder / "out"


def left_of_source(residual, series):
    """The share of the source's power that is still there, judged against the same noise alone."""
    noise = simulate([], DAYS, seed=3).aet
    return np.nansum((residual[:2] - noise[:2]) ** 2) / np.sum((series.aet - noise)[:2] ** 2)


def test_a_waveform_is_what_the_data_recorded(searched, series):
    wave = raysearch.waveform(LOUD, searched[0])
    alone = series.aet - simulate([], DAYS, seed=3).aet
    np.testing.assert_allclose(wave[1:], alone, atol=1e-3 * np.abs(alone).max())
    np.testing.assert_array_equal(wave.t, 5.0 * np.arange(len(wave.t)))


def test_a_row_gives_the_same_wave_in_every_form(searched, series):
    data, results, folder = searched
    row, frame = rows(results.candidates)[0], results.to_dataframe()
    with (folder / "candidates.csv").open() as stream:
        as_text = next(csv.DictReader(stream))
    refitted = {key: value for key, value in row.items() if key not in ("distance", "phase")}
    first = np.array(raysearch.waveform(row, data)[1:])
    assert left_of_source(series.aet - first, series) < 20 / SNR**2
    for form in (frame.iloc[0], next(frame.itertuples()), frame.to_records()[0], as_text, refitted):
        np.testing.assert_allclose(
            raysearch.waveform(form, data)[1:], first, atol=0.01 * first.max()
        )
    for bad, cause in (
        (frame, "one number"),
        (3.0, "Source or one row"),
        ({"f_in": 0.01}, "chirp_mass"),
    ):
        with pytest.raises(raysearch.RaysearchError, match=cause):
            raysearch.waveform(bad, data)


@pytest.mark.parametrize("kind", ["gaps", "decimated", "two channels"])
def test_a_search_of_the_residual_detects_nothing(kind, series):
    own = resampled(series, 1.0) if kind == "decimated" else series
    channels = dict(zip("AE" if kind == "two channels" else "AET", own.aet, strict=False))
    times = own.dt * np.arange(own.aet.shape[1])
    data = raysearch.from_arrays(times, **channels, duty_cycle=0.8 if kind == "gaps" else 1.0)
    results = search(data)
    residual = results.residual(data)
    assert results.candidates["detection"].sum() == 1
    assert np.isnan(residual.A).mean() == pytest.approx(1 - data.duty_cycle, abs=0.01)
    assert (residual.T is None) == (kind == "two channels")
    again = search(raysearch.from_arrays(residual))
    assert not again.candidates["detection"].any() and again.tiles["upsilon"].max() < 50
    assert "below" in repr(again) and again.about["rate"][2] < results.about["rate"][2]


def test_a_residual_needs_the_searched_data_and_known_names(searched):
    data, results, _ = searched
    with pytest.raises(raysearch.RaysearchError, match="no candidate 'x'"):
        results.residual(data, ["x"])
    with pytest.raises(raysearch.RaysearchError, match="that were searched"):
        results.residual(raysearch.simulate([], days=DAYS + 1))


def brick(path, aet, dt, flags=None):
    channels = dict(zip("XYZAET", LASER * np.vstack([AET_FROM_XYZ.T @ aet, aet]), strict=True))
    write_h5(path, {f"tdis/{c}2": values for c, values in channels.items()})
    with h5py.File(path, "a") as file:
        file.attrs["laser_frequency"] = LASER
        file.create_group("tdis/sampling").attrs.update(t0=0.0, dt=dt, size=aet.shape[1])
        if flags is not None:
            file["tdis/tdi_flags"] = flags
    return path


def stored_as(layout, series, folder):
    table, path = ldc_table(series), folder / "data.h5"
    half = ldc_table(replace(series, aet=series.aet / 2))
    if layout == "ldc with gaps":
        table["X"][100:200] = np.nan
        for name in "XYZ":
            table[name][300:400] = 0
        return [
            write_h5(path, {"obs/tdi": np.delete(table, np.s_[500:900])[:, None], "note": "kept"})
        ]
    if layout == "yorsh":
        return [write_h5(path, {"instnoise/tdi": half, "noisefree/a/tdi": half})]
    if layout == "radler":
        return [write_h5(path, {"H5LISA/PreProcess/TDIdata": np.array(table.tolist())})]
    if layout == "bricks":
        fast = resampled(series, 1.0).aet / 2
        flags = np.arange(fast.shape[1]) // 1000 == 7
        return [brick(path, fast, 1.0), brick(folder / "b.h5", fast, 1.0, flags.astype("u1"))]
    if layout == "npy":
        np.save(folder / "data.npy", table)
        return [folder / "data.npy"]
    np.savez(folder / "data.npz", **{name: table[name] for name in "tXYZ"})
    return [folder / "data.npz"]


@pytest.mark.parametrize("layout", ["ldc with gaps", "yorsh", "radler", "bricks", "npz", "npy"])
def test_a_residual_file_keeps_the_layout_of_its_input(layout, searched, series, tmp_path):
    paths, folder = stored_as(layout, series, tmp_path), tmp_path / "out"
    results, output = searched[1], tmp_path / f"residual{paths[0].suffix}"
    config = results.config | {"data": results.config["data"] | {"orbits": "analytic"}}
    write_results(replace(results, config=config), folder)
    before = [path.read_bytes() for path in paths]
    commands.run(["residual", str(folder), str(output), "--data", *map(str, paths)])
    assert [path.read_bytes() for path in paths] == before
    given, left = read_series(paths, "analytic"), read_series([output], "analytic")
    assert left.recorded == given.recorded and np.array_equal(left.good, given.good)
    residual = left.samples()
    if layout == "bricks":
        with h5py.File(output) as file:
            stored = {c: file[f"tdis/{c}2"][()] / LASER for c in "XZAE"}
        np.testing.assert_allclose(stored["A"], (stored["Z"] - stored["X"]) / 2**0.5, atol=1e-30)
        residual = np.array([stored["A"][::5], stored["E"][::5]])
    assert left_of_source(residual, series) < 20 / SNR**2
    with pytest.raises(raysearch.RaysearchError, match="exists"):
        commands.run(["residual", str(folder), str(paths[0])])


@pytest.mark.parametrize("link", ["virtual", "external"])
def test_a_residual_is_never_written_through_a_link(link, searched, series, tmp_path):
    table, path = ldc_table(series), tmp_path / "links.h5"
    target = write_h5(tmp_path / "target.h5", {"tdi": table})
    with h5py.File(path, "w") as file:
        if link == "external":
            file["obs/tdi"] = h5py.ExternalLink(str(target), "tdi")
        else:
            layout = h5py.VirtualLayout(table.shape, table.dtype)
            layout[:] = h5py.VirtualSource(str(target), "tdi", table.shape, table.dtype)
            file.create_virtual_dataset("obs/tdi", layout)
    before = target.read_bytes()
    with pytest.raises(raysearch.RaysearchError, match="link"):
        commands.run(["residual", str(searched[2]), str(tmp_path / "r.h5"), "--data", str(path)])
    assert target.read_bytes() == before and not (tmp_path / "r.h5").exists()


def test_the_export_opens_with_astropy(searched, series, tmp_path):
    _, results, folder = searched
    commands.run(["export", str(folder), "--output", str(tmp_path)])
    metadata = json.loads((tmp_path / "global_metadata.json").read_text())
    assert metadata["observation_period_end"] == "2035.01.11.00.00.00"
    (catalogue,), name = tmp_path.glob("*SOBHB*.h5"), results.candidates["name"][0]
    assert Table.read(catalogue, "sources/detection")["source_id"].tolist() == [name.encode()]
    with h5py.File(catalogue) as file:
        posterior = Table.read(tmp_path / file[f"sources/posterior_files/{name}"].asstr()[()])
    ours = results.posteriors[name]
    sky = SkyCoord(ours["longitude"], ours["latitude"], unit="rad", frame="barycentricmeanecliptic")
    theirs = SkyCoord(posterior["right_ascension"], posterior["declination"], unit="rad")
    assert sky.separation(theirs).max() < 1 * units.arcsec
    heavier, lighter = (posterior[f"{which}_mass_det_frame"] for which in ("primary", "secondary"))
    np.testing.assert_allclose(
        (heavier * lighter) ** 0.6 / (heavier + lighter) ** 0.2, ours["chirp_mass"]
    )
    np.testing.assert_allclose(1e3 * posterior["luminosity_distance"], ours["distance"])
    assert max(posterior["loglikelihood"]) == pytest.approx(
        results.candidates["upsilon"][0] / 2, rel=0.02
    )
    assert np.allclose(ours["chirp_mass_source"] * (1 + ours["redshift"]), ours["chirp_mass"])
    with h5py.File(tmp_path / "residuals.h5") as file:
        assert left_of_source(file["residual_0"][()], series) < 20 / SNR**2
    with pytest.raises(raysearch.RaysearchError, match="not an empty folder"):
        commands.run(["export", str(folder), "--output", str(tmp_path)])


def test_a_sky_map_has_the_time_of_the_merger(searched):
    _, results, folder = searched
    header = fits.getheader(next(folder.glob("alerts/*.fits.gz")), 1)
    gps = 1.2e9 + np.median(next(iter(results.posteriors.values()))["time_to_merger"])
    days = (np.datetime64(header["DATE-OBS"]) - np.datetime64("1980-01-06")) / np.timedelta64(
        1, "D"
    )
    assert 86400 * days + 18 == pytest.approx(gps, abs=510)  # leap seconds; the Earth's lead
    assert header["MJD-OBS"] == pytest.approx(44244 + days, abs=1e-6)


@pytest.mark.slow
def test_enchilada_accepts_the_block(need, tmp_path):
    need((ROOT / "build/enchilada/installed").exists(), "enchilada in build/")
    source = at_snr(replace(SOURCE, f_in=0.01143), 20, DAYS)
    path = write_h5(tmp_path / "own.h5", {"obs/tdi": ldc_table(simulate([source], DAYS))})
    script = ROOT / "experiments/examples/global_fit/enchilada_block.py"
    variables = os.environ | {"PYTHONPATH": str(ROOT / "build/enchilada")}
    shown = subprocess.check_output([sys.executable, script, path], text=True, env=variables)
    assert "check_block passes" in shown and "1 detection" in shown


@pytest.fixture(scope="module")
def welch():
    """Of other noise, by SciPy."""
    f, power = signal.welch(simulate([], 60, seed=8).aet, 0.2, "blackmanharris", 4096)
    return f, *power


def weighted(series, psd):
    channels = dict(zip("AET", series.aet, strict=True))
    data = raysearch.from_arrays(5.0 * np.arange(len(series.good)), **channels, psd=psd)
    return data, raysearch.upsilon(data, LOUD.template)


@pytest.mark.parametrize(
    "form", ["ours", "columns", "rows", "asd", "two columns", "dict", "text", "csv"]
)
def test_a_spectrum_in_any_form_weights_the_data_alike(form, searched, series, welch, tmp_path):
    np.savetxt(tmp_path / "asd.txt", np.c_[welch[0], np.sqrt(welch[1])])
    np.savetxt(
        tmp_path / "psd.csv", np.transpose(welch), delimiter=",", header="freq,A,E,T", comments=""
    )
    psd = {
        "ours": searched[0].psd,
        "columns": welch,
        "rows": np.transpose(welch),
        "asd": (welch[0], *np.sqrt(welch[1:])),
        "two columns": welch[:2],
        "dict": dict(zip("fAET", welch, strict=True)),
        "text": str(tmp_path / "asd.txt"),
        "csv": tmp_path / "psd.csv",
    }[form]
    data, upsilon = weighted(series, psd)
    assert upsilon == pytest.approx(raysearch.upsilon(searched[0], LOUD.template), rel=0.08)
    if form == "ours":
        np.testing.assert_allclose(np.median(np.divide(data.psd, psd), axis=1), 1, rtol=1e-4)
    assert f"given {'ASD' if form in ('asd', 'text') else 'PSD'}" in " ".join(data.notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f, s: (1e3 * f, s), "mHz"),
        (lambda f, s: (f, s / 2), "two-sided"),
        (lambda f, s: (f, s * LASER**2), "in Hz, and must be in fractional"),
        (lambda f, s: (f, s / (4 * np.sin(2 * np.pi * f * 2 * 8.339) ** 2 + 1e-9)), "TDI 1.5"),
        (lambda f, s: (f, s * np.where(f > 0.032, 4, 1) ** (f < 0.064)), "times its power"),
        (lambda f, s: (f, np.log(s)), "logarithm"),
        (lambda _, s: s, "shape"),
    ],
)
def test_a_wrong_spectrum_is_refused_with_its_likely_cause(change, cause, series, welch):
    with pytest.raises(raysearch.RaysearchError, match=cause):
        weighted(series, change(*welch[:2]))
