"""The command line, on a small simulation. One finished search serves most of the tests."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import h5py
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import DATA, ROOT, SMALL, SOURCE, configured, detections, read_csv, run
from playwright.sync_api import sync_playwright

import raysearch
from raysearch.formats.catalogue import read_catalogue
from raysearch.pipeline.config import parse
from raysearch.pipeline.inputs import load_dataset
from raysearch.record.results import write_results
from raysearch.record.tracking import OFFLINE, science_of
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings

pytestmark = pytest.mark.slow  # nearly every test runs the command line
ALONE = [*SMALL, "compute.workers=1"]  # a second worker costs more to start than it saves
FULL = [
    *SMALL,
    "gaps.duty_cycle=0.85",
    "background.realisations=20",
    "tracking.enabled=true",
    "posterior.enabled=true",
    "posterior.steps=400",
    "calibration.trials=24",
    "calibration.surrogates=4",
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Its folder and what it printed. On Linux it runs under the loopback guard."""
    folder, guard = tmp_path_factory.mktemp("run"), {}
    if sys.platform == "linux":
        log = f'-DGUARD_LOG="{folder}/sockets.log"'
        source = ROOT / "tests" / "loopback_guard.c"
        subprocess.run(
            ["cc", "-shared", "-fPIC", log, source, "-o", folder / "guard.so", "-ldl"], check=True
        )
        # MLflow turns its telemetry off by itself when it sees these.
        guard = {"LD_PRELOAD": str(folder / "guard.so"), "CI": None, "PYTEST_CURRENT_TEST": None}
    return folder, run(folder, *FULL, **guard)


def metrics(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT run_uuid, key, step, value FROM metrics").fetchall()


def test_the_source_is_found_and_written(finished):
    folder, output = finished
    (row,) = detections(folder / "out")
    assert ", ".join(row) == (
        "name, upsilon, chirp_mass, f_in, mass_ratio, eccentricity, longitude, latitude, "
        "inclination, polarisation, time_to_merger, fap_gumbel, fap_power_law, fap_global, flags, "
        "log_odds, false_alarms, p_astro, spin, detection, extrapolated, harmonics, upsilon_joint, "
        "anomaly, distance, phase"
    )
    assert row["extrapolated"] == "true" and "is extrapolated" in output
    assert float(row["f_in"]) == pytest.approx(SOURCE.f_in, rel=2e-4)
    assert max(float(row["fap_gumbel"]), float(row["fap_global"]), 1 - float(row["p_astro"])) < 1e-6
    assert row["name"] in output and "SIMULATED" in output and "raysearch ui" in output
    assert len(read_csv(folder / "out" / "tiles.csv")) == 16
    assert read_csv(folder / "out" / "sources.csv")[0]["source"].startswith("'=")
    with h5py.File(folder / "out" / "results.h5") as file:
        assert (file.attrs["format_version"], file["candidates/f_in"].attrs["units"]) == (1, "Hz")


def test_find_sources_gives_the_same_tables(finished):
    sources = read_catalogue(DATA / "format1" / "catalogue.csv").sources
    own = raysearch.find_sources(
        raysearch.simulate(sources, days=20, duty_cycle=0.85, galaxy="auto"),
        (30, 50),
        (0.016, 0.018),
        realisations=20,
        posterior=True,
        settings={"tiles.grid": "regular", "posterior.steps": 400}
        | {"calibration.trials": 24, "calibration.surrogates": 4},
    )
    stored = raysearch.read_results(finished[0] / "out")
    own.tiles["seconds"] = stored.tiles["seconds"]
    for table in ("candidates", "tiles", "left_out", "sources", "data", "details", "posteriors"):
        np.testing.assert_equal(getattr(own, table), getattr(stored, table), err_msg=table)
    assert own.posteriors and science_of(own.config) == science_of(stored.config)


def test_a_local_run_touches_only_loopback(finished, need):
    need(sys.platform == "linux", "LD_PRELOAD")
    calls = (finished[0] / "sockets.log").read_text().splitlines()
    assert any(call.startswith("local listen") for call in calls)
    assert [call for call in calls if not call.startswith("local") or call.endswith(" 53")] == []


def test_the_alert_holds_the_truth(finished):
    (path,) = (finished[0] / "out" / "alerts").glob("*.json")
    alert = json.loads(path.read_text())
    low, high = alert["merger_time_90"]
    assert abs(SOURCE.binary.time_to_merger - alert["merger_time"]) < high - low
    sky = healpy.read_map(path.with_name(alert["sky_map"]))
    truth = SkyCoord(
        SOURCE.longitude, SOURCE.latitude, unit="rad", frame="barycentricmeanecliptic"
    ).icrs
    at_truth = sky[healpy.ang2pix(healpy.get_nside(sky), truth.ra.deg, truth.dec.deg, lonlat=True)]
    assert sky.sum() == pytest.approx(1, abs=1e-4)
    assert sky[sky > at_truth].sum() < 0.99


def test_the_report_in_a_browser(finished, tmp_path, need):
    browser = shutil.which("chromium")
    need(browser, "chromium")
    shutil.copy(finished[0] / "out" / "results.h5", tmp_path)
    run(tmp_path, "report", "results.h5")
    assert (tmp_path / "report.html").read_bytes() == (
        finished[0] / "out" / "report.html"
    ).read_bytes()
    shutil.rmtree(tmp_path / "figures")
    with sync_playwright() as playwright:
        page, requests = (
            playwright.chromium.launch(executable_path=browser, args=["--no-sandbox"]).new_page(
                offline=True
            ),
            [],
        )
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("[...document.images].map(i => i.naturalWidth)") == [1100] * 6
        assert page.locator("#detections tbody tr").count() == 1
        assert page.inner_text("#answer").startswith("1 detection at")
        assert page.locator("#sources td").first.inner_text() == "=<img src=x onerror=alert(1)>"
        assert "extrapolated: the loudest of 20" in page.inner_text("body")
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "report.html").as_uri()
    ]


def test_a_second_run_adds_to_the_background_and_logs_nothing_twice(finished, tmp_path):
    shutil.copytree(finished[0] / "out", tmp_path / "out")
    before = raysearch.read_results(tmp_path / "out")
    unreachable = "tracking.uri=http://127.0.0.1:9"
    output = run(tmp_path, *FULL, "background.realisations=22", "compute.workers=1", unreachable)
    assert "Resuming: 20 of 22" in output and "raysearch log out" in output
    after = raysearch.read_results(tmp_path / "out")
    np.testing.assert_array_equal(after.tiles["seconds"], before.tiles["seconds"])
    np.testing.assert_array_equal(*(r.candidates["false_alarms"] for r in (after, before)))
    assert after.about["trials"] == 24 and "Searching noise" not in output

    shutil.copy(finished[0] / "mlflow.db", tmp_path)
    run(tmp_path, "log", "out", "--uri", "sqlite:///mlflow.db")
    points = metrics(tmp_path / "mlflow.db")
    assert len({point[:3] for point in points}) == len(points)
    logged = [key for _, key, _, _ in points]
    assert logged.count("false_alarms/surrogate_log_odds") == len(after.data["surrogate_log_odds"])
    assert {"false_alarms/gaussian", "false_alarms/planted_reached"} <= set(logged)
    assert len({point[0] for point in points}) == 1
    keys = [point[1] for point in points]
    assert keys.count("tile_upsilon") == 16
    assert {"detections", "rate/median", "candidate/simulated_16p30mHz/p_astro"} <= set(keys)
    assert min(keys) == "by_source/__img src_x onerror_alert_1__/upsilon"
    assert keys.count("candidate/simulated_16p30mHz/background") == 22
    assert {"report.html", "tiles.png", "config.yaml"} <= {
        p.name for p in (finished[0] / "mlartifacts").rglob("*")
    }


def test_mlflow_follows_a_moved_folder(tmp_path):
    old, new = tmp_path / "old one", tmp_path / "nouveau é"
    shutil.copytree(DATA / "format1", old / "out")
    run(old, "log", "out", "--uri", "sqlite:///mlflow.db")
    old.rename(new)
    stored = raysearch.read_results(new / "out")
    write_results(replace(stored, about=stored.about | {"search_id": "another"}), new / "out")
    run(new, "log", "out", "--uri", "sqlite:///mlflow.db")
    assert not old.exists()
    listing = (
        "import mlflow; client = mlflow.MlflowClient('sqlite:///mlflow.db')\n"
        "for run in client.search_runs(['1']): print(*(a.path for a in client.list_artifacts(run.info.run_id)))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", listing], cwd=new, env=os.environ | OFFLINE, text=True
    )
    assert output.count("results.h5") == 2


def test_changed_science_or_data_is_refused(finished, tmp_path):
    output = run(finished[0], *FULL, "ladder.depth=2", code=2)
    assert "ladder.depth was 1.0, is now 2.0" in output
    (tmp_path / "other.csv").write_text(
        (DATA / "format1" / "catalogue.csv").read_text().replace("38", "39")
    )
    output = run(finished[0], *FULL, f"data.catalogue={tmp_path / 'other.csv'}", code=2)
    assert "other data (samples" in output


def test_sources_whose_names_give_one_key_are_logged_apart(tmp_path):
    shutil.copytree(DATA / "format1", tmp_path / "out")
    stored = raysearch.read_results(tmp_path / "out")
    sources = {name: np.repeat(column, 3) for name, column in stored.sources.items()}
    sources["source"], sources["candidate"][1] = np.array(["Å", "Ö", "Ü"]), ""
    write_results(replace(stored, sources=sources), tmp_path / "out")
    run(tmp_path, "log", "out", "--uri", "sqlite:///mlflow.db")
    keys = {point[1] for point in metrics(tmp_path / "mlflow.db") if "by_source" in point[1]}
    assert keys == {"by_source/_/upsilon", "by_source/_/3/upsilon"}


def test_a_follow_up_updates_the_candidate(finished, tmp_path):
    run(tmp_path, *ALONE, "data.days=60", f"follow.results={finished[0] / 'out'}", "follow.weak=2")
    earlier = read_csv(finished[0] / "out" / "candidates.csv")
    before, (after,) = earlier[0], read_csv(tmp_path / "out" / "candidates.csv")
    assert float(after["upsilon"]) > 2 * float(before["upsilon"])
    assert float(after["chirp_mass"]) == pytest.approx(38, rel=5e-3)
    assert (
        after["fap_global"] == ""
        and len(read_csv(tmp_path / "out" / "tiles.csv")) == len(earlier) + 2
    )


def test_a_dry_run_plans_and_writes_nothing(tmp_path):
    output = run(tmp_path, *SMALL, "dry_run=true")
    assert "16 tiles" in output and "lattice points" in output and " GB" in output
    assert not (tmp_path / "out").exists()


def test_the_duty_cycle_sweep_gives_a_run_for_each(tmp_path):
    run(
        tmp_path,
        "+experiment=duty_cycle",
        *ALONE,
        "tracking.enabled=true",
        "tiles.f_in=[0.016,0.017]",
        "gaps.duty_cycle=1,0.55",
    )
    assert len(list((tmp_path / "out").glob("duty_cycle_*/results.h5"))) == 2
    points = metrics(tmp_path / "mlflow.db")
    cycles = {run_id: value for run_id, key, _, value in points if key == "duty_cycle"}
    found = sorted(
        (cycles[run_id], value) for run_id, key, _, value in points if "by_source" in key
    )
    assert [round(cycle, 2) for cycle, _ in found] == [0.55, 1]
    assert found[0][1] < 0.75 * found[-1][1]


def test_the_sensitivity_campaign(tmp_path):
    began, keys = time.time(), ["sensitivity.snrs=[4,16]", "sensitivity.injections=2"]
    run(tmp_path, "task=sensitivity", *ALONE, *keys, "tracking.enabled=true")
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as db:
        ((name, start),) = db.execute("SELECT name, start_time FROM runs")
    assert (
        name == "sensitivity"
        and began < start / 1000 < (tmp_path / "out" / "injections.csv").stat().st_mtime
    )
    table = read_csv(tmp_path / "out" / "sensitivity.csv")
    assert [r["found"] for r in table if (r["method"], r["region"]) == ("lattice", "all")] == [
        "0",
        "2",
    ]
    logged = {key: value for _, key, _, value in metrics(tmp_path / "mlflow.db")}
    assert logged["effective_snr"] == pytest.approx((24 / (4**-2 - 16**-2)) ** (1 / 3))
    assert logged["expected_detections"] > 0
    assert (tmp_path / "out" / "sensitivity.png").stat().st_size > 0


def test_a_budget_chooses_a_plan_that_resumes_and_repeats(tmp_path):
    shown = run(tmp_path, *ALONE, "ladder.budget_minutes=0.1")
    first = raysearch.read_results(tmp_path / "out")
    assert f"ladder.depth={first.about['depth']:g} fits" in shown
    assert "Running on" not in run(tmp_path, *ALONE, "ladder.budget_minutes=0.1")
    data = load_dataset(config := parse(first.config))
    plan = make_plan(config.tiles, LadderSettings(depth=first.about["depth"]), data)
    assert sorted(first.tiles["segments"]) == sorted(planned.segments for planned in plan.tiles)
    assert parse(
        configured("+experiment=mission", "ladder.budget_minutes=60")
    ).ladder.budget_minutes


def test_a_wheel_runs_a_users_experiment_as_a_sweep(tmp_path, need):
    wheels = sorted((ROOT / "dist").glob("raysearch-*.whl"))
    need(wheels, "a wheel in dist/ (uv build --wheel)")
    # A bare environment with the wheel, and this one's packages but not its editable install.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    shutil.unpack_archive(wheels[-1], site, "zip")
    (site / "packages.pth").write_text(str(np.__path__[0]).removesuffix(f"{os.sep}numpy"))
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine" / "experiment" / "own.yaml").write_text(
        "# @package _global_\nname: own\nbackground: {trigger: 5000}\ngaps: {duty_cycle: 0.5}\n"
    )
    arguments = [
        "--multirun",
        "--config-dir",
        "mine",
        "+experiment=own",
        *ALONE,
        "gaps=paper",  # it wins over the experiment's key
    ]
    run(tmp_path, *arguments, python=tmp_path / "env" / "bin" / "python")
    runs = [raysearch.read_results(folder) for folder in sorted((tmp_path / "out").glob("own_*"))]
    assert [round(r.about["duty_cycle"], 2) for r in runs] == [0.85]
    assert [len(r.candidates["name"]) for r in runs] == [0]
