import gzip
import shutil
import sqlite3
from dataclasses import replace

import numpy as np
import pandas
import pytest
from astropy import constants, coordinates, time
from astropy.utils import iers
from helpers import DATA, SOURCE, at_snr, configured, read_csv, run
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import raysearch
from raysearch.archival.event import Event
from raysearch.archival.significance import SCALE, excluded, false_alarm, threshold
from raysearch.campaigns.mock_events import draw_source, seen_from_the_ground
from raysearch.families.template import named, with_values
from raysearch.formats.ground import Ground, read_ground
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.earth import earth_position, lead
from raysearch.physics.response import equatorial_direction, sky_angles
from raysearch.pipeline.archive import read_events
from raysearch.pipeline.config import parse

START = 1_800_000_000
PLAIN = pandas.read_csv(DATA / "ground" / "plain.csv")


def ecliptic(ra, dec):
    sky = coordinates.SkyCoord(ra, dec, unit="rad").barycentricmeanecliptic
    return sky.lon.rad, sky.lat.rad


def write_event(path, source):
    ground = seen_from_the_ground(source, START, np.random.default_rng(3))
    ra, dec = sky_angles(equatorial_direction(ground.longitude, ground.latitude))
    columns = {"chirp_mass": ground.chirp_mass, "q": ground.mass_ratio, "chi_eff": ground.spin}
    columns |= {"ra": ra, "dec": dec, "geocent_time": ground.gps}
    pandas.DataFrame(columns).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("name", [path.name for path in sorted((DATA / "ground").iterdir())])
def test_every_tool_s_file_gives_the_same_samples(name):
    ground, s = read_ground(DATA / "ground" / name)[0], PLAIN.sort_values("luminosity_distance")
    m1, m2 = s.mass_1, s.mass_2
    expected = Ground(
        (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2,
        m2 / m1,
        (m1 * s.spin_1z + m2 * s.spin_2z) / (m1 + m2),
        *ecliptic(s.ra.values, s.dec.values),
        s.theta_jn,
        s.luminosity_distance,
        s.geocent_time,
    )
    found = np.array(ground)[:, ground.distance.argsort()]
    np.testing.assert_allclose(found[:-1], expected[:-1], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found[-1], expected.gps, rtol=0, atol=1e-5)


def test_weights_and_compression_are_understood(tmp_path):
    PLAIN.assign(weight=PLAIN.mass_1 > 37).astype(float).to_csv(tmp_path / "w.csv", index=False)
    kept = set(read_ground(tmp_path / "w.csv")[0].distance.round(6))
    assert kept == set(PLAIN.luminosity_distance[PLAIN.mass_1 > 37].round(6))
    plain = DATA / "ground" / "bilby.json"
    (tmp_path / "b.json.gz").write_bytes(gzip.compress(plain.read_bytes()))
    np.testing.assert_array_equal(read_ground(tmp_path / "b.json.gz")[0], read_ground(plain)[0])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (PLAIN.drop(columns="geocent_time"), "geocent_time"),
        (PLAIN.drop(columns=["mass_1", "mass_2"]), "no column for chirp_mass"),
        (PLAIN.assign(ra=np.degrees(PLAIN.ra)), "ra = 2"),
        (PLAIN.assign(geocent_time=0.01), "GPS seconds"),
        (PLAIN.assign(dec=np.nan), "dec"),
        (PLAIN[:3], "has 3 samples"),
        (
            PLAIN.drop(columns="luminosity_distance").rename(
                columns={"mass_1": "mass_1_source", "mass_2": "mass_2_source"}
            ),
            "no redshift or distance",
        ),
    ],
)
def test_a_bad_posterior_is_refused_with_the_cause(tmp_path, table, cause):
    table.to_csv(tmp_path / "bad.csv", index=False)
    with pytest.raises(raysearch.RaysearchError, match=rf"bad\.csv.*{cause}"):
        read_ground(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["+experiment=archival", "archival.start_gps=1.8e9"], "archival.events must"),
        (["+experiment=archival", "archival.events=a"], "archival.start_gps must give"),
        (["archival.start_gps=5"], "must be GPS seconds"),
        (["archival.merger_gps={a:5}"], "merger_gps must be GPS seconds"),
        (["archival.shifts=[30,20]"], "archival.shifts"),
        (["archival.events=a"], r"needs \+experiment=archival"),
    ],
)
def test_bad_settings_are_named(overrides, cause):
    with pytest.raises(raysearch.RaysearchError, match=cause):
        parse(configured(*overrides))


@pytest.mark.filterwarnings("ignore:.*dubious year")
@given(st.floats(1.2e9, 2.5e9), st.floats(0, 6.28), st.floats(-1.5, 1.5))
def test_the_earth_s_clock_is_astropy_s(gps, ra, dec):
    with iers.conf.set_temp("auto_download", False):
        earth = coordinates.get_body_barycentric("earth", time.Time(gps, format="gps").tt)
    direction = coordinates.SkyCoord(ra, dec, unit="rad").cartesian
    expected = (earth.dot(direction) / constants.c).to_value("s")
    assert lead(earth_position(gps), *ecliptic(ra, dec)) == pytest.approx(expected, abs=1e-3)


@given(st.integers(0, 2**31), st.floats(0, 0.1))
def test_tied_templates_merge_with_the_event(seed, eccentricity):
    source = draw_source(2 * YEAR, rng := np.random.default_rng(seed))
    source = replace(source, spin2=source.spin1)
    event = Event("", seen_from_the_ground(source, START, rng), START)
    tied = event.on_time(with_values(event.draws[:50], eccentricity=eccentricity))
    assert np.abs(event.lateness(tied)).max() < 0.1
    assert named(event.on_time(source.template)).f_in == pytest.approx(source.f_in, rel=1e-9)


@pytest.mark.parametrize(("shifts", "scale"), [(20, SCALE), (100, 1.2 * SCALE)])
def test_false_alarms_of_noise_are_uniform(rng, shifts, scale):
    ranks = rng.gumbel(35, scale, (2000, shifts + 1))
    faps = np.array([false_alarm(own[0], own[1:]) for own in ranks])
    assert stats.kstest(faps, "uniform").statistic < 0.04
    assert 0.004 < (faps < 0.01).mean() < 0.018
    assert (np.diff(false_alarm(np.linspace(0, 150, 500), ranks[0])) <= 0).all()


def test_what_is_excluded_is_above_the_threshold(rng):
    ranks = rng.gumbel(35, SCALE, 100)
    assert false_alarm(threshold(ranks), ranks) == pytest.approx(0.01, rel=0.01)
    snr, distance = excluded(ranks, np.full(10, 900.0))
    assert 1.28 < snr - np.sqrt(threshold(ranks)) < 2
    assert distance == pytest.approx(900 / snr, rel=0.01)
    assert excluded(ranks, np.linspace(300, 1500, 10))[1] < 0.7 * distance


@pytest.mark.slow
def test_an_eccentric_source_and_one_that_merges_are_found_through_gaps(tmp_path):
    sources = {
        "eccentric": replace(SOURCE, eccentricity=0.06, spin1=0.3, spin2=0.2),
        "merging": replace(SOURCE, chirp_mass=60, f_in=0.042, longitude=5, latitude=-0.3),
    }
    assert sources["merging"].binary.time_to_merger < 45 * DAY
    loud = [at_snr(source, 13, 60) for source in sources.values()]
    data = raysearch.simulate(loud, days=60, duty_cycle=0.9, seed=2)
    files = [write_event(tmp_path / f"{name}.csv", source) for name, source in sources.items()]
    settings = {"archival.shifts": [6, 6], "posterior.steps": 200}
    results = raysearch.find_events(data, files, START, settings=settings)
    for row, source in zip(results.to_dataframe("events").itertuples(), loud, strict=True):
        assert row.status == "detected" and row.survives_trials and "no distance" in row.note
        assert row.upsilon > raysearch.upsilon(data, source.template) - 3
        assert row.chirp_mass == pytest.approx(source.chirp_mass, rel=5e-3)
        joint = results.posteriors[f"{row.event}_joint"]
        for name in ("chirp_mass", "eccentricity", "longitude", "distance"):
            assert joint[name].min() < getattr(source, name) < joint[name].max()
        assert joint["chirp_mass"].std() < 0.002 * source.chirp_mass


@pytest.mark.slow
def test_the_manual_s_example(tmp_path):
    shutil.copytree(DATA / "archive", tmp_path, dirs_exist_ok=True)
    events = tmp_path / "events"
    for name, gps in (("earlier", START - 1e6), ("gone", START + 3600)):
        PLAIN.assign(geocent_time=gps).to_csv(events / f"{name}.csv", index=False)
    (events / "torn.hdf5").write_bytes((events / "near.hdf5").read_bytes()[:9000])
    command = ["+experiment=archival", "data.path=lisa.h5", "archival.events=events/"]
    command += [f"archival.start_gps={START}", "archival.shifts=[6,6]", "posterior.steps=200"]
    shown = run(tmp_path, *command, "output_dir=out")
    rows = {row["event"]: row for row in read_csv(tmp_path / "out" / "events.csv")}
    statuses = "merged_before_data", "not_found", "out_of_band", "detected", "unreadable"
    assert tuple(row["status"] for row in rows.values()) == statuses
    assert "torn.hdf5" in rows["torn"]["note"] and "all of them together: near" in shown
    near, far = rows["near"], rows["far"]
    # The time of merger ties the mass to e² (Peters 1964). Along that line, rounding decides the fit.
    e2 = float(near["eccentricity"]) ** 2
    as_circular = float(near["chirp_mass"]) * (1 + 3 / 5 * 157 / 43 * e2)
    assert as_circular == pytest.approx(58.32, abs=0.05)
    assert 75 < float(near["upsilon"]) < 125 and 8.5 < float(near["expected_snr"]) < 11
    assert 6 < float(far["excluded_snr"]) < 9 and 60 < float(far["excluded_distance"]) < 140

    ground = read_ground(events / "near.hdf5")[0]
    joint = read_ground(tmp_path / "out" / "posteriors" / "near_joint.dat")[0]
    assert np.abs(joint.gps - ground.gps.mean()).max() < 5
    assert joint.longitude.mean() == pytest.approx(ground.longitude.mean(), abs=0.05)
    assert "the joint posterior of near" in (tmp_path / "out" / "report.html").read_text()
    with sqlite3.connect(tmp_path / "mlflow.db") as database:
        logged = dict(database.execute("SELECT key, value FROM metrics"))
    assert logged["detections"] == 1 and logged["event/near/fap"] == float(near["fap"])

    (events / "far.hdf5").unlink()
    assert "Running on" not in run(tmp_path, *command, "output_dir=out", "tracking.enabled=false")
    again = raysearch.read_results(tmp_path / "out").to_dataframe("events").set_index("event")
    assert again.fap_all_events["near"] == pytest.approx(float(near["fap"]))


def test_any_file_name_names_an_event_and_its_time_can_be_given(tmp_path):
    for name in (b"caf\xe9.csv".decode(errors="surrogateescape"), "other.csv"):
        PLAIN.drop(columns="geocent_time").to_csv(tmp_path / name, index=False)

    def read(times):
        keys = {"events": str(tmp_path), "start_gps": START, "merger_gps": times}
        return read_events(parse({"task": "archival", "archival": keys}))

    given, other = read({"café": 1.9e9})
    assert (given.event.ground.gps == 1.9e9).all() and "archival.merger_gps" in other.note
    for times, cause in ((1.9e9, "must name each"), ({"cafe": 1.9e9}, "names cafe")):
        with pytest.raises(raysearch.RaysearchError, match=cause):
            read(times)
