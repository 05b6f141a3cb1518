"""The files of ../shared/tools/make_inputs.py, which are like those of the LISA tools."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from astropy import coordinates, units
from helpers import run

import raysearch
from raysearch.common import DataError
from raysearch.formats.catalogue import catalogue_in, read_catalogue
from raysearch.formats.files import read_series
from raysearch.pipeline.inputs import DataSettings, load_series, sources_to_score
from raysearch.simulation.gaps import GapSettings, inject_gaps


@pytest.fixture(scope="module")
def inputs(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    subprocess.run([sys.executable, shared / "tools/make_inputs.py", folder, "--long"], check=True)
    return folder


@pytest.fixture(scope="module")
def control(inputs):
    return read_series([inputs / "control.h5"])


@pytest.mark.parametrize("length", ["fast", "long"])
def test_laser_noise_gives_no_candidate(inputs, length):
    data, quiet = (raysearch.load(inputs / f"{length}_{x}.h5") for x in ("residual", "control"))
    assert data.notes == () and data.duty_cycle == 1
    assert np.mean(abs(data.finest.spectra - quiet.finest.spectra) ** 2) < 0.05
    assert raysearch.search_tile(data, (10, 30), (0.001, 0.1), depth=0.1)[0]["upsilon"] < 60


def test_six_gaps_in_fast_data_are_searched(inputs):
    data = raysearch.load(inputs / "fast_six_gaps.h5")
    np.testing.assert_array_equal(data.gaps, np.add.outer(1000 * np.arange(6), [700, 1000]))
    assert 0 < raysearch.search_tile(data, (10, 30), (0.005, 0.05), depth=0.1)[0]["upsilon"] < 60


def test_summary_passes_only_what_a_search_takes(inputs, tmp_path):
    assert "decimated to 2.5 s" in run(tmp_path, "summary", inputs / "fast_six_gaps.h5")
    with h5py.File(inputs / "long_downsampled.h5") as file:
        xyz = {c: file[f"tdis/{c}2"][()] / file.attrs["laser_frequency"] for c in "XYZ"}
    xyz["X"][: 2 * 34_560 : 1000] += 1e-18
    np.savez(tmp_path / "glitches.npz", dt=2.5, **xyz)
    assert "look like glitches" in run(tmp_path, "summary", "glitches.npz", code=2)


def test_orbits_that_a_file_names_must_be_given(inputs, control):
    path = inputs / "orbit_type_file.h5"
    with pytest.raises(DataError, match=r"orbit_type = file.*data\.orbits"):
        read_series([path])
    assert read_series([path], "analytic").orbits == control.orbits
    given, t = read_series([path], inputs / "orbits_v1.h5").orbits, np.linspace(0, 2e4, 5)
    assert given != control.orbits
    np.testing.assert_allclose(given.positions(t), control.orbits.positions(t), atol=1e-4)


@pytest.mark.parametrize("name", ["radler.h5", "gwpy.h5", "txyz.npz"])
def test_other_layouts_give_the_same_series(inputs, control, name):
    series = read_series([inputs / name])
    np.testing.assert_array_equal(series.aet, control.aet)
    assert (series.start, series.dt, series.orbits) == (0, 5, control.orbits)
    assert any("orbits" in note for note in series.notes) == (name != "radler.h5")


def test_a_mask_gives_its_gap(inputs, control, rng):
    masked = inject_gaps(control, GapSettings(file=str(inputs / "gap_mask.h5")), rng)
    np.testing.assert_array_equal(masked.gaps, [[3600, 7200]])


def test_a_catalogue_and_its_copy_agree_on_the_reference_time(inputs):
    path = str(inputs / "late_start.h5")
    (own,) = catalogue_in(path, 1e7)
    assert own.f_in == pytest.approx(0.012202, abs=1e-6)
    settings = DataSettings(path, str(inputs / "late_start.csv"))
    assert sources_to_score(settings, raysearch.load(path)) == [own]
    assert "states no reference time" in load_series(settings, 2, 0).notes[0]


def test_short_names_and_units(inputs):
    (source,), notes = read_catalogue(inputs / "catalogue_q_e0.csv")
    values = (source.mass_ratio, source.eccentricity, source.spin1, source.spin2)
    assert values == (0.3, 0.008, 0.7, 0.5) and notes == []
    for name in ("catalogue_gpc.ecsv", "catalogue_units.csv"):
        assert read_catalogue(inputs / name).sources[0].distance == pytest.approx(200)


@pytest.mark.parametrize("name", ["mojito_catalogue.h5", "mojito_catalogue.csv"])
def test_mojitos_angles_are_equatorial(inputs, name):
    (source,), notes = read_catalogue(inputs / name)
    sky = coordinates.SkyCoord(1.0, 0.3, unit="rad")
    # The polarisation's axis starts from the west, and turns to the north.
    axis = sky.directional_offset_by((0.7 - np.pi / 2) * units.rad, 1e-6 * units.rad)
    sky, axis = sky.barycentricmeanecliptic, axis.barycentricmeanecliptic
    angles = sky.lon.rad, sky.lat.rad, (sky.position_angle(axis).rad + np.pi / 2) % np.pi
    assert (source.longitude, source.latitude, source.polarisation) == pytest.approx(angles, 1e-5)
    assert (source.f_in, source.spin1, source.spin2, source.distance) == (0.008, 0.1, 0.2, 200)
    assert len(notes) == 1 and notes[0].endswith("these columns are not used: TrueAnomaly.")
