"""Files in the layouts of public catalogues and of other tools give their right values."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas
import pytest
from helpers import DATA, write_h5

from raysearch.common import DataError
from raysearch.formats.catalogue import read_catalogue
from raysearch.formats.files import read_series, recorded_in
from raysearch.formats.galactic import read_galaxy
from raysearch.formats.ground import read_ground
from raysearch.formats.population import read_samples
from raysearch.formats.rewrite import write_less
from raysearch.physics.orbits import AnalyticOrbits, SampledOrbits
from raysearch.physics.response import AET_FROM_XYZ

TOOLS, MERGER = DATA / "tools", 1135136350.63
BINARIES = pandas.read_csv(TOOLS / "binaries.csv")
PLAIN = pandas.read_csv(DATA / "ground" / "plain.csv")


def chirp(m1, m2):
    return np.asarray((m1 * m2) ** 0.6 / (m1 + m2) ** 0.2)


@pytest.fixture(scope="module")
def made(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    subprocess.run([sys.executable, shared / "tools" / "make_more_inputs.py", folder], check=True)
    return folder


@pytest.mark.parametrize(
    "name", ["ogc2.hdf", "gwtc3.h5", "gwtc1.hdf5", "cosines.csv", "ias.csv", "ias.feather"]
)
def test_one_event_in_every_layout(name, made):
    pandas.read_csv(made / "ias.csv").to_feather(made / "ias.feather")
    ground = read_ground(made / name, MERGER if name == "gwtc1.hdf5" else None)[0]
    control = read_ground(made / "ogc2_control.hdf")[0]
    assert control.chirp_mass.mean() == pytest.approx(9.71, abs=0.01)
    np.testing.assert_allclose(np.sort(ground[:-1]), np.sort(control[:-1]), rtol=1e-9)
    assert ground.gps.mean() == pytest.approx(MERGER, abs=0.01)


def test_a_file_without_a_time_asks_for_it(made):
    with pytest.raises(DataError, match=r"Overall_posterior.*archival\.merger_gps"):
        read_ground(made / "gwtc1.hdf5")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"theta_jn": None, "iota": PLAIN.theta_jn}, None),
        ({"luminosity_distance": PLAIN.luminosity_distance / 1e3}, "read in Gpc"),
        ({"mass_1": "m1", "mass_2": "m2", "chirp_mass": "mc"}, "mass_1 is in the source's frame"),
        (
            {"mass_1": "m1", "mass_2": "m2", "mass_1_source": "m1", "mass_2_source": "m2"},
            "source's frame",
        ),
        ({"chirp_mass": "mc_source"}, "chirp_mass is in the source's frame"),
    ],
)
def test_a_frame_or_a_unit_is_told_from_the_columns_that_repeat_it(change, said, tmp_path):
    z, mc = PLAIN.luminosity_distance / 4700, chirp(PLAIN.mass_1, PLAIN.mass_2)
    named = {
        "m1": PLAIN.mass_1 / (1 + z),
        "m2": PLAIN.mass_2 / (1 + z),
        "mc": mc,
        "mc_source": mc / (1 + z),
    }
    table = PLAIN.assign(
        redshift=z, **{k: named[v] if isinstance(v, str) else v for k, v in change.items()}
    )
    table.dropna(axis=1).to_csv(tmp_path / "e.csv", index=False)
    ground, notes = read_ground(tmp_path / "e.csv")
    np.testing.assert_allclose(
        np.sort(ground), np.sort(read_ground(DATA / "ground" / "plain.csv")[0])
    )
    assert said is None or said in " ".join(notes)


def test_masses_that_no_frame_explains_are_refused(tmp_path):
    PLAIN.assign(chirp_mass=3 * PLAIN.mass_1).to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(DataError, match="chirp_mass and mass_1 disagree"):
        read_ground(tmp_path / "e.csv")


def test_a_catalogue_s_distance_is_held_against_its_redshift(made):
    (source,), notes = read_catalogue(made / "gpc_and_redshift.csv")
    assert (
        source.distance == pytest.approx(100)
        and "0.1 Mpc cannot be at a redshift of 0.022" in notes[0]
    )


def test_populations_of_public_layouts(made):
    def read(name):
        return read_samples(str(made / name))[0]

    listed = pandas.read_csv(made / "event_list.csv").chirp_mass_source
    for name in (
        "two_frames.csv",
        "event_list.csv",
        "mass_and_ratio.csv",
        "frame.h5",
        "orbital_frequency.h5",
    ):
        np.testing.assert_allclose(read(name).chirp_mass, listed, err_msg=name)
    with h5py.File(made / "orbital_frequency.h5") as file:
        np.testing.assert_allclose(read("orbital_frequency.h5").f_in, 2 * file["f_orb"][()])
    assert read("synthesis.h5").chirp_mass @ read("synthesis.h5").weight == pytest.approx(
        9.5, abs=0.5
    )


@pytest.mark.parametrize(
    "name",
    [
        "pandas_fixed.h5",
        "pandas_table.h5",
        "pandas.feather",
        "pandas.parquet",
        "popsummary.h5",
        "legwork.h5",
    ],
)
def test_populations_as_their_tools_write_them(name):
    samples, notes = read_samples(str(TOOLS / name))
    np.testing.assert_allclose(samples.chirp_mass, chirp(BINARIES.mass_1, BINARIES.mass_2))
    if name == "legwork.h5":
        np.testing.assert_allclose(samples.f_in, 2 * BINARIES.f_orb)
        np.testing.assert_allclose(samples.weight, np.arange(1, 13) / 78)
    assert ("channel" in " ".join(notes)) == name.startswith("pandas")


def test_rows_without_masses_are_counted(tmp_path):
    masses = BINARIES.drop(columns="f_orb")
    masses.assign(mass_2=masses.mass_2.where(masses.index > 0)).to_csv(
        tmp_path / "p.csv", index=False
    )
    samples, notes = read_samples(str(tmp_path / "p.csv"))
    assert len(samples.weight) == 11 and "1 of its 12 rows have a blank cell" in notes[0]


@pytest.mark.parametrize(
    "title", ["rate_weight", "w2", "f_peak", "Orbital period (s)", "GW frequency today"]
)
def test_what_looks_like_a_weight_or_a_frequency_is_never_ignored(title, tmp_path):
    BINARIES.rename(columns={"f_orb": title}).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(DataError, match="would be ignored") as error:
        read_samples(str(tmp_path / "p.csv"))
    assert title in str(error.value)


def test_galactic_binaries_by_their_colatitude(made):
    rows, notes = read_galaxy(str(made / "colatitudes.dat"), 0, 0)
    np.testing.assert_allclose(
        rows[:, :4], [[0.0019, 6e-18, 3, np.arcsin(0.6)], [0.0062, 3e-16, 2.1, -np.arcsin(0.1)]]
    )
    assert "cosinc" in notes[0]


def test_processed_segments_are_joined_on_their_own_orbits(made):
    whole, joined = (
        read_series([made / name]) for name in ("processed.h5", "processed_segments.h5")
    )
    np.testing.assert_array_equal(joined.aet, whole.aet)
    with h5py.File(made / "processed.h5") as file:
        own = file["raw/orbits/sc_position_1"][5] / 299792458
    assert joined.good.all() and np.allclose(joined.orbits.positions(np.zeros(1))[0, 0], own)
    earlier = read_series([made / "processed.h5"], release=2)
    assert (
        isinstance(earlier.orbits, AnalyticOrbits)
        and "began on analytic orbits" in earlier.notes[0]
    )


def test_mojito_processor_s_taper_becomes_gaps_and_its_residual_keeps_the_layout(tmp_path):
    path = TOOLS / "mojito_processor.h5"
    series = read_series([path])

    def wave(count, first):
        return AET_FROM_XYZ @ (
            1e-21 * np.sin(0.2 * np.pi * (first + np.arange(count)) + np.c_[0:3])
        )

    assert isinstance(series.orbits, SampledOrbits) and series.generation == 2
    assert series.duty_cycle == pytest.approx(0.9, abs=0.005) and "taper" in series.notes[0]
    with recorded_in([path]) as (recording, *_):
        write_less(recording, path, tmp_path / "less.h5", wave)
    left = read_series([tmp_path / "less.h5"])
    assert np.array_equal(left.good, series.good)
    own = wave(len(left.good), 0) * left.good
    assert [np.vdot(each.aet, own) / np.vdot(own, own) for each in (series, left)] == pytest.approx(
        [1, 0], abs=0.01
    )
    with h5py.File(shutil.copy(path, tmp_path), "a") as file:
        file["pipeline_params/window"].attrs["window"] = "hann"
    with pytest.raises(DataError, match="hann window"):
        read_series([tmp_path / path.name])


@pytest.mark.parametrize("name", ["aux/Orbit/x", "sc_pos", "spacecraft_1", "positions", "ltts/12"])
def test_analytic_orbits_are_never_assumed_beside_what_looks_like_orbits(name, tmp_path, rng):
    arrays = {
        "t": 5.0 * np.arange(1000),
        **dict(zip("XYZ", rng.normal(size=(3, 1000)), strict=True)),
    }
    path = write_h5(tmp_path / "d.h5", arrays | {name: np.ones((9, 3))})
    with pytest.raises(DataError, match=f"seems to hold orbits .{name}"):
        read_series([path])
    assert isinstance(read_series([path], "analytic").orbits, AnalyticOrbits)
