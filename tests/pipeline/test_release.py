"""All that a release documents must keep working. tests/data/release1.yaml holds the list."""

import inspect
import json
import runpy
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from helpers import DATA, ROOT, SMALL, configured, run

import raysearch
from raysearch.cli import commands
from raysearch.pipeline.config import parse
from raysearch.pipeline.releases import EARLIER_DEFAULTS, with_own_defaults
from raysearch.record.tracking import flatten, science_of

RELEASE = yaml.safe_load((DATA / "release1.yaml").read_text())
# These are now null, for a better choice. A folder of the release still gets its own values.
AUTOMATIC = "background.trigger", "sensitivity.snrs"


@pytest.mark.parametrize("name", RELEASE["functions"])
def test_functions_take_the_same_arguments(name):
    before = list(
        inspect.signature(eval(f"lambda {RELEASE['functions'][name][1:-1]}: 0")).parameters.values()
    )
    now = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(getattr(raysearch, name)).parameters.values()
    ]
    assert now[: len(before)] == before
    assert all(added.default is not added.empty for added in now[len(before) :])


def test_the_other_names():
    assert list(raysearch.PARAMETERS) == RELEASE["parameters"]
    assert {*RELEASE["functions"], "PARAMETERS", "RaysearchError"} <= set(dir(raysearch))
    data = raysearch.simulate([], days=1)
    assert [name for name in RELEASE["data"] if not hasattr(data, name)] == []
    with pytest.raises(raysearch.RaysearchError):
        raysearch.load("absent.h5")


@pytest.mark.parametrize("choice", RELEASE["choices"])
def test_a_choice_gives_the_same_keys_and_folder(choice):
    values, then = configured(choice), RELEASE["choices"][choice]
    keys = RELEASE["keys"] | dict.fromkeys(AUTOMATIC) | then["changes"]
    today = dict(flatten(configured()))
    for key, value in EARLIER_DEFAULTS[1].items():  # as a folder of the release is sought
        group, name = key.split(".")
        if values[group][name] == today[key]:
            values[group][name] = value
    earlier = parse(values)
    assert keys.items() <= dict(flatten(values)).items()
    assert str(earlier.folder) == then["folder"]


@pytest.mark.parametrize("command", RELEASE["commands"])
def test_commands_keep_their_options(command, capsys):
    assert command in commands.NAMES
    with pytest.raises(SystemExit, match="0"):
        commands.run([command, "--help"])
    assert set(RELEASE["commands"][command]) <= set(capsys.readouterr().out.split())


def test_make_keeps_its_targets():
    lines = (ROOT / "Makefile").read_text().splitlines()
    assert set(RELEASE["make"]) <= {line.partition(":")[0] for line in lines}


@pytest.mark.parametrize("name", RELEASE["files"])
def test_scripts_keep_their_paths_and_find_what_they_import(name, tmp_path):
    lines = (ROOT / name).read_text().splitlines(keepends=True)
    imports = tmp_path / "imports.py"
    imports.write_text("".join(line for line in lines if line.startswith("from raysearch")))
    assert lines and runpy.run_path(imports)


def test_format_1_still_opens_reports_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "format1", tmp_path / "out")
    stored = raysearch.read_results(folder)
    assert stored.candidates["name"].tolist() == ["simulated_16.30mHz"]
    assert "simulated_16.30mHz" in repr(stored) and "tiles" in stored.figures()
    assert stored.candidates["detection"].tolist() == [stored.candidates["fap_global"][0] <= 0.01]
    assert "Running on" not in run(tmp_path, *SMALL)
    again = raysearch.read_results(folder)
    for table in ("candidates", "tiles", "left_out", "sources", "data"):
        assert set(getattr(stored, table)) <= set(getattr(again, table))
    assert again.config["background"]["trigger"] == stored.config["background"]["trigger"] == 90
    assert again.candidates["name"].tolist() == ["simulated_16.30mHz"]
    assert np.isnan(stored.candidates["p_astro"][0]) and again.candidates["p_astro"][0] > 0.99
    assert set(stored.about) <= set(again.about)
    assert again.config["tiles"]["max_eccentricity"] == 0.01 and stored.candidates["spin"] == [0]
    assert "was 0.01" in run(tmp_path, *SMALL, "tiles.max_eccentricity=0.1", code=2)
    np.testing.assert_array_equal(again.tiles["upsilon"], stored.tiles["upsilon"])
    with h5py.File(folder / "results.h5", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(raysearch.RaysearchError, match="newer"):
        raysearch.read_results(folder)


def test_format_2_keeps_its_candidates_and_their_numbers(tmp_path):
    folder = shutil.copytree(DATA / "format2", tmp_path / "out")
    stored = raysearch.read_results(folder)
    assert len(stored.candidates["name"]) > 1 and stored.candidates["extrapolated"].all()
    settings = [*SMALL, f"data.catalogue={folder / 'catalogue.csv'}", "calibration.trials=null"]
    shown = run(tmp_path, *settings, "calibration.surrogates=null")
    assert "Running on" not in shown and "an earlier release's" in shown
    again = raysearch.read_results(folder)
    assert again.config["tiles"]["max_eccentricity"] == 0.1
    assert again.config["population"]["model"] == "gwtc3"
    added = {key: again.candidates[key] for key in ("distance", "phase")}  # that release had none
    assert all(
        np.isnan(stored.candidates[key]).all() and np.isfinite(added[key]).all() for key in added
    )
    np.testing.assert_equal(again.candidates, stored.candidates | added)
    np.testing.assert_equal(again.tiles, stored.tiles)
    np.testing.assert_equal(again.data["false_alarms"], stored.data["false_alarms"])


def test_a_search_of_fast_data_resumes_on_its_own_cadence_and_orbits(tmp_path):
    folder = shutil.copytree(DATA / "format1_fast", tmp_path / "out")
    shutil.move(folder / "fast.h5", tmp_path)
    stored = raysearch.read_results(folder)
    settings = [*SMALL[3:], "data.path=fast.h5", "tiles.chirp_mass=[30,35]"]
    shown = run(tmp_path, *settings)
    assert "Running on" not in shown and "began on analytic orbits" in shown
    again = raysearch.read_results(folder)
    np.testing.assert_array_equal(again.tiles["upsilon"], stored.tiles["upsilon"])
    assert "data.orbits" in run(tmp_path, *settings, "output_dir=new", code=2)


def test_earlier_defaults_do_not_refuse_a_new_campaign():
    config = parse(configured("+experiment=sensitivity", "sensitivity.eccentricity=[0.1,0.6]"))
    assert with_own_defaults(config, (), lambda placed: placed) == config


@pytest.mark.parametrize("began", [1, 2])
def test_an_old_folder_keeps_the_region_and_the_population_of_its_time(began, tmp_path):
    folder = shutil.copytree(DATA / f"format{began}", tmp_path / "out")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal, journal:
        journal.execute("UPDATE entries SET value = replace(value, '[30.0, 50.0]', '[5.0, 100.0]')")
    config = parse(configured(f"output_dir={folder}"))
    kept = with_own_defaults(config, (), lambda placed: placed)
    assert (kept.tiles.chirp_mass, kept.population.model) == ((5, 100), "gwtc3")
    asked = with_own_defaults(config, ["population.model"], lambda placed: placed)
    assert (asked.tiles.chirp_mass, asked.population.model) == ((5, 100), "gwtc5")
    new = with_own_defaults(replace(config, output_dir="new"), (), lambda placed: placed)
    assert (new.tiles.chirp_mass, new.population.model) == ((5, 300), "gwtc5")


@pytest.mark.parametrize("depth", [1.5, 2.0], ids=["its option's", "its user's"])
def test_an_old_mission_is_found_under_the_depth_of_its_time(depth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    then = f"ladder.depth={depth}", "tiles.chirp_mass=[5,100]", "tiles.max_eccentricity=0.1"
    old = parse(configured("+experiment=mission", *then))
    shutil.copytree(DATA / "format2", old.folder)
    with closing(sqlite3.connect(old.folder / "journal.sqlite")) as journal, journal:
        settings = json.dumps(science_of(old.as_dict()))
        journal.execute("UPDATE entries SET value = ? WHERE key = 'settings'", [settings])
    config = parse(configured("+experiment=mission"))
    kept = with_own_defaults(config, (), lambda placed: placed)
    assert (kept.folder, kept.ladder.depth) == (old.folder, depth)
    asked = with_own_defaults(config, ["ladder.depth"], lambda placed: placed)
    assert asked.ladder.depth == config.ladder.depth
