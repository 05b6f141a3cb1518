import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import SOURCE, at_snr, ldc_table, resampled, write_h5

import raysearch
from raysearch.common import DataError
from raysearch.conditioning.summary import summarise
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.families.source import Source
from raysearch.formats.catalogue import catalogue_in
from raysearch.formats.files import read_series
from raysearch.physics.constants import ARM, C
from raysearch.physics.orbits import ECLIPTIC_FROM_EQUATORIAL
from raysearch.physics.response import AET_FROM_XYZ, tdi_factor
from raysearch.simulation.simulate import simulate

LOUD = at_snr(SOURCE, 30, 6)


@pytest.fixture(scope="module")
def series():
    return simulate([LOUD], 6, seed=4)


def loudness(*paths, **options):
    return raysearch.upsilon(raysearch.load(*paths, **options), LOUD.template)[0]


@pytest.fixture(scope="module")
def clean(series, tmp_path_factory):
    path = write_h5(tmp_path_factory.mktemp("ldc") / "clean.h5", {"obs/tdi": ldc_table(series)})
    assert loudness(path) == pytest.approx(900, rel=0.2)
    return loudness(path)


def as_tdi_15(series):
    f = np.fft.rfftfreq(len(series.good), series.dt)[1:]
    two, half = (tdi_factor(f, ARM, generation) for generation in (2, 1.5))
    ratio = np.r_[0, half * np.conj(two) / (np.abs(two) ** 2 + 1e-6 * np.abs(half) ** 2)]
    return replace(series, aet=np.fft.irfft(np.fft.rfft(series.aet) * ratio))


def yorsh_parts(series):
    third = ldc_table(replace(series, aet=series.aet / 3))
    whole_seconds = third.astype([("t", "i8"), *third.dtype.descr[1:]])
    return {
        "instnoise/tdi": third,
        "confnoise/tdi": whole_seconds,
        "noisefree/a/tdi": third[:, None],
    }


def late_start(series):
    start = 8_899_200.0
    position = -2 * np.pi * start / 31_558_149.7635456
    return {"obs/tdi": ldc_table(series, start=start), "obs/config/initial_position": position}


FORMS = {
    "column": lambda s: {"obs/tdi": ldc_table(s)[:, None]},
    "float32": lambda s: {"obs/tdi": ldc_table(s, dtype="f4")},
    "AET": lambda s: {"obs/tdi": ldc_table(s, "AET")},
    "Yorsh": yorsh_parts,
    "late start": late_start,
    "TDI 1.5": lambda s: {"obs/tdi": ldc_table(as_tdi_15(s))},
    "1 s": lambda s: {"obs/tdi": ldc_table(resampled(s, 1.0))},
    "2.5 s": lambda s: {"obs/tdi": ldc_table(resampled(s, 2.5))},
    "15 s": lambda s: {"obs/tdi": ldc_table(resampled(s, 15.0))},
    "offset": lambda s: {"obs/tdi": ldc_table(replace(s, aet=s.aet + 1e-17))},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(series, clean, form, tmp_path):
    path = write_h5(tmp_path / "data.h5", FORMS[form](series))
    assert loudness(path) == pytest.approx(clean, rel=0.03)  # six days fix the noise to 2%


@pytest.mark.parametrize("kind", ["nan", "zeros", "missing"])
def test_gaps_in_a_file_are_found(series, kind, tmp_path):
    table = ldc_table(series)
    for channel in "XYZ":
        table[channel][1000:4000] = np.nan if kind == "nan" else 0
    table = np.delete(table, np.s_[1000:4000]) if kind == "missing" else table
    read = read_series([write_h5(tmp_path / "gap.h5", {"obs/tdi": table})])
    np.testing.assert_array_equal(read.gaps, [[5000, 20_000]])
    np.testing.assert_allclose(read.aet[:, 4000:], series.aet[:, 4000:], atol=1e-30)


def test_a_and_e_are_read_without_t(series, tmp_path):
    t, (a, e, _) = 7 + 5.0 * np.arange(len(series.good)), series.aet
    table = np.rec.fromarrays([t, a, e], names="t,A,E")
    np.save(tmp_path / "table.npy", table)
    np.savez_compressed(tmp_path / "stated.npz", t0=7, dt=5, A2=a, E2=e)
    write_h5(tmp_path / "ldc.h5", {"obs/tdi": table})
    write_h5(tmp_path / "group.h5", {"tdi/time": t, "tdi/a": a, "tdi/e": e})
    for path in tmp_path.iterdir():
        read = read_series([path])
        assert (read.has_t, read.start, read.dt) == (False, 7, 5)
        np.testing.assert_array_equal(read.aet, [a, e, 0 * a])


def test_a_file_that_is_being_written_is_said_to_be_locked(series, tmp_path):
    path = write_h5(tmp_path / "open.h5", {"obs/tdi": ldc_table(series)})
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(DataError, match=r"open\.h5 is locked.*HDF5_USE_FILE_LOCKING"):
            read_series([path])
        writer.communicate(b"\n")
    assert read_series([path]).duty_cycle == 1


def brick(path, series, share, flagged=None, orbits=True, start=1e8):
    laser, t = 2.8e14, np.arange(-3600, series.duration + 7200, 3600)
    datasets = dict(
        zip(
            ("tdis/X2", "tdis/Y2", "tdis/Z2"),
            share * laser * AET_FROM_XYZ.T @ series.aet,
            strict=True,
        )
    )
    datasets["tdis/tdi_flags"] = np.isin(np.arange(len(series.good)), flagged or []).astype("i1")
    equatorial = C * series.orbits.positions(t) @ ECLIPTIC_FROM_EQUATORIAL
    datasets |= {f"orbits/sc_position_{i + 1}": equatorial[:, i] for i in range(3 * orbits)}
    with h5py.File(write_h5(path, datasets), "a") as file:
        file.attrs["laser_frequency"] = laser
        file.create_group("tdis/sampling").attrs.update(t0=start, dt=5.0, size=len(series.good))
        file.create_group("orbits/sampling").attrs.update(t0=start + t[0], dt=3600, size=len(t))
    return path


def test_mojito_bricks_are_summed_and_their_flags_joined(series, clean, tmp_path):
    first = brick(tmp_path / "a.h5", series, 0.3, [10, 11], orbits=False)
    second = brick(tmp_path / "b.h5", series, 0.7, [500])
    np.testing.assert_array_equal(read_series([first, second]).gaps, [[50, 60], [2500, 2505]])
    assert loudness(first, second) == pytest.approx(clean, rel=0.01)
    with pytest.raises(DataError, match=r"data\.orbits"):
        read_series([first])
    with pytest.raises(DataError, match="share their sampling"):
        read_series([second, brick(tmp_path / "c.h5", series, 1, start=5.0)])
    with pytest.raises(DataError, match="twice"):
        read_series([second, second])


@pytest.mark.parametrize(
    "axes", [ECLIPTIC_FROM_EQUATORIAL, np.eye(3)], ids=["equatorial", "ecliptic"]
)
def test_a_lisaorbits_file_replaces_the_orbits(series, clean, axes, tmp_path):
    data = write_h5(
        tmp_path / "data.h5", {"obs/tdi": ldc_table(series), "obs/config/initial_position": 2}
    )
    path = write_h5(
        tmp_path / "orbits.h5", {"tcb/x": C * series.orbits.positions(1e5 * np.arange(300)) @ axes}
    )
    with h5py.File(path, "a") as file:
        file.attrs.update(t0=0.0, dt=1e5)
    assert loudness(data, orbits=path) == pytest.approx(clean, rel=0.01)
    with h5py.File(path, "a") as file:
        file.attrs["t0"] = 4e5
    with pytest.raises(DataError, match="the orbits cover"):
        read_series([data], path)


def test_bad_files_are_named(series, tmp_path):
    table = ldc_table(series)
    whole = write_h5(tmp_path / "whole.h5", {"obs/tdi": table})
    (tmp_path / "cut.h5").write_bytes(whole.read_bytes()[:100_000])
    (tmp_path / "text.h5").write_text("t,X,Y,Z")
    days, uneven = table.copy(), table.copy()
    days["t"] /= 86_400
    uneven["t"][700:] += 2
    cases = {
        tmp_path / "absent.h5": "does not exist",
        tmp_path: "is a folder",
        tmp_path / "cut.h5": "not a readable",
        tmp_path / "text.h5": "not a readable",
        write_h5(tmp_path / "a.h5", {"other": [1]}): "it holds: other",
        write_h5(tmp_path / "b.h5", {"obs/tdi": np.ones((9, 4))}): "columns t, X, Y, Z",
        write_h5(tmp_path / "c.h5", {"obs/tdi": table[::-1]}): "does not increase",
        write_h5(tmp_path / "d.h5", {"obs/tdi": days}): "times in seconds",
        write_h5(tmp_path / "e.h5", {"obs/tdi": uneven}): "off the grid",
        write_h5(tmp_path / "f.h5", {"one": table, "two": table}): "several TDI series",
    }
    for path, message in cases.items():
        with pytest.raises(DataError, match=message) as caught:
            read_series([path])
        assert path.name in str(caught.value)


def test_wrong_units_and_generations_are_said_to_be_so(series):
    def fault(changed, psd="estimate"):
        return diagnose(changed, NoiseSettings(psd)).fault

    assert fault(series) is None
    for factor in (2.8e14, 1 / 2.8e14):
        assert "fractional frequency" in fault(replace(series, aet=factor * series.aet))
    assert "shape of TDI 1.5" in fault(as_tdi_15(series))
    assert "noise.psd=estimate" in fault(replace(series, aet=2 * series.aet), "model")
    lines = summarise(replace(as_tdi_15(series), generation=None), NoiseSettings())
    assert "TDI generation  1.5 (from the spectrum)" in lines


def test_the_toolbox_file_gives_its_loud_source(shared):
    path = shared / "fixtures" / "ldc_layout_small.h5"
    (source,) = catalogue_in(path, 0)
    (fit,) = raysearch.search_tile(raysearch.load(path), (35, 40), (0.011, 0.012))
    assert fit["upsilon"] ** 0.5 == pytest.approx(33, abs=2.5)
    assert fit["f_in"] == pytest.approx(source.f_in, rel=2e-4)


def test_the_toolbox_yorsh_parts_are_summed(shared):
    path = shared / "fixtures" / "yorsh_layout_small.h5"
    with h5py.File(path) as file:
        parts = ["instnoise", "confnoise", "noisefree/sobhb1", "noisefree/sobhb10"]
        x = sum(file[f"{part}/tdi"]["X"].ravel() for part in parts)
    np.testing.assert_allclose((AET_FROM_XYZ.T @ read_series([path]).aet)[0], x, atol=1e-32)


def test_the_mojito_packages_file_matches_our_signal(shared):
    from raysearch.simulation.simulate import add_source

    path = shared / "fixtures" / "mojito_layout_small.h5"
    series = read_series([path])
    with h5py.File(path) as file:
        p = dict(file["fixture_source"].attrs)
    m1, m2 = p["Mass1"], p["Mass2"]
    angles = [
        p[k] for k in ("EclipticLongitude", "EclipticLatitude", "Inclination", "Polarization")
    ]
    mass = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
    source = Source(
        "", mass, p["InitialFrequency"], m2 / m1, 0, *angles, p["Distance"], phase=p["InitialPhase"]
    )
    own = np.zeros_like(series.aet[:, ::2])
    add_source(own, source, series.orbits)
    error = (own - series.aet[:, ::2])[:, series.good[::2]]
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(own)
    np.testing.assert_array_equal(series.gaps, [[10_000, 10_600]])
