import runpy
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from math import nan

import numpy as np
import pytest
from helpers import DATA, ROOT, finish, read_csv, start

from raysearch.common import ConfigError, DataError, OutputError
from raysearch.jobs.local import LocalRunner
from raysearch.pipeline.config import parse
from raysearch.validation import campaign
from raysearch.validation.check import Call
from raysearch.validation.checks.false_alarms import StatedRate
from raysearch.validation.checks.injections import ShareFound
from raysearch.validation.checks.searches import KnownSources, read_search
from raysearch.validation.commands import Command, Ran
from raysearch.validation.files import Made
from raysearch.validation.manual import BLOCK, fill_manual
from raysearch.validation.outcome import Measure, Outcome, successes, uniformity
from raysearch.validation.sizes import SIZES

# The scripts that the release a1fb367 had in experiments/validation.
RELEASED_CHECKS = """accumulate calibrate_false_alarms calibrate_p_astro calibrate_posteriors calibrate_whole_search
check_archival check_disturbed check_eccentric check_fits check_kept check_lisa_tools check_population
check_spinning_fits fit_recovery sample_peaks"""
RELEASED_TOOLS = """add_mergers compile_cuda make_archive_example make_eccentric make_ground_files make_keplerian
make_with_lisa_tools method_figure plot_depths time_cleaning time_fast_file time_preparation"""


def test_marks_fail_what_is_wrong(rng):
    assert Measure("", 1, 1, 1).passes and not Measure("", nan).passes
    assert "FAILED" in Outcome([Measure("a", 1, 0), Measure("b", 3, most=2)]).markdown
    assert successes("", np.arange(100) < 85, 0.9).passes
    assert (
        not successes("", np.arange(100) < 75, 0.9).passes
        and not successes("", [False], 0.5).passes
    )
    assert (
        uniformity("", rng.random(100)).passes and not uniformity("", rng.random(100) ** 3).passes
    )


def test_a_rate_of_false_alarms_that_is_three_times_off_fails(rng):
    check, stated = StatedRate(160, 0, ("30 days",)), rng.exponential(size=160)
    assert [check.judge([scale * stated]).passes for scale in (1, 3, 1 / 3)] == [True, False, False]


def test_a_missed_source_or_a_false_detection_fails():
    search = read_search(Ran(DATA / "format2"))
    row = search["candidates"][0] | {"name": "true", "detection": True, "flags": ""}
    search |= {
        "candidates": [row],
        "sources": [{"source": "a", "candidate": "true"}],
        "stages": {"lattice": 1},
    }
    check = KnownSources(Ran(DATA), 1)
    assert check.judge([search]).passes
    assert not check.judge([search | {"candidates": [row | {"detection": False}]}]).passes
    assert not check.judge([search | {"candidates": [row, row | {"name": "false"}]}]).passes


def test_eccentric_injections_are_counted_by_their_time_to_merger():
    """By Peters' formulas, these merge in about 1, 10 and 100 years."""
    binary = {"chirp_mass": "30", "mass_ratio": "1", "eccentricity": "0.15", "detections": "1"}
    rows = [
        binary | {"f_in": f_in, "found": found}
        for f_in, found in [("0.027", "False"), ("0.0115", "True"), ("0.0048", "True")]
    ]
    shown = ShareFound(Ran(DATA), 0.5, "eccentricity").judge([rows + rows[2:]]).markdown
    assert "| In under 5 years | In 5 to 20 | Later |" in shown and "| 0/1 | 1/1 | 2/2 |" in shown


def scripts_of(need):
    if isinstance(need, Command):
        return scripts_of(need.data)
    if not isinstance(need, Made):
        return set()
    return {need.recipe.split()[0]}.union(*map(scripts_of, need.inputs))


def test_the_small_size_has_every_kind_of_check_and_every_maker():
    full, small = (
        {type(check) for check in checks.values()}.union(
            *(
                scripts_of(need)
                for check in checks.values()
                for call in check.calls()
                for need in call.needs
            )
        )
        for checks in (SIZES["full"], SIZES["small"])
    )
    assert full == small and "make_dataset.py" in small


def test_the_manual_shows_each_check_once_and_has_no_stale_mark():
    text = "".join(page.read_text() for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")))
    assert sorted(block[2] for block in BLOCK.finditer(text)) == sorted(SIZES["full"])
    assert not {"†", "‡"} & set(text) and "FAILED**" not in text


def test_only_the_named_blocks_of_a_page_are_filled(tmp_path):
    page = "a\n<!-- check: one -->\n{}<!-- end -->\nb\n<!-- check: two -->\nold\n<!-- end -->\n"
    (tmp_path / "page.md").write_text(page.format("old\n"))
    for _ in range(2):
        fill_manual(tmp_path, {"one": r"new \1"})
        assert (tmp_path / "page.md").read_text() == page.format("\nnew \\1\n\n")


def test_a_maker_that_fails_names_its_fault_and_leaves_no_file(tmp_path):
    file = Made("a.csv", "make_catalogue.py a.csv --louder much", python="own")
    with pytest.raises(DataError, match=r"a\.csv could not be made.*much"):
        file.make(tmp_path)
    assert not file.path(tmp_path).parent.exists()


@dataclass(frozen=True)
class Doubles:
    value: float
    search: Command | None = None
    calls_made = []  # noqa: RUF012

    @staticmethod
    def double(value, _):
        Doubles.calls_made.append(value)
        return np.float32(2 * value)

    def calls(self):
        return [Call(self.double, self.value, self.search)]

    def judge(self, values):
        return Outcome([Measure("Twice", values[0], most=3)])


class Local(LocalRunner):
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


def test_a_campaign_resumes_and_names_what_fails(tmp_path, monkeypatch):
    checks = {"good": Doubles(1), "bad": Doubles(2), "broken": Doubles(0, Command("x", "seed=-1"))}
    monkeypatch.setitem(SIZES, "small", checks)
    monkeypatch.setattr(campaign, "RayRunner", Local)
    base = {"task": "validation", "output_dir": str(tmp_path), "tracking": {"enabled": False}}

    def validate(*names):
        return campaign.run_validation(
            parse(base | {"validation": {"size": "small", "checks": names}})
        )

    assert (validate("good"), validate("good", "bad"), validate("good", "broken")) == (0, 4, 3)
    assert Doubles.calls_made == [1, 2]
    assert "seed must not be negative" in (tmp_path / "runs" / "x.log").read_text()
    assert [(row["check"], row["value"]) for row in read_csv(tmp_path / "validation.csv")] == [
        ("good", "2.0")
    ]
    with pytest.raises(ConfigError, match=r"has god, but the checks are good, bad"):
        validate("god")
    monkeypatch.setattr(campaign, "_code_digest", lambda: "other code")
    with pytest.raises(OutputError, match="other code"):
        validate("good")


def test_the_scripts_of_the_release_keep_their_paths():
    folder = ROOT / "experiments" / "validation"
    functions = runpy.run_path(folder / "accumulate.py")
    assert all(name in functions for name in RELEASED_CHECKS.split())
    assert all(
        (folder / f"{name}.py").is_file() for name in f"{RELEASED_CHECKS} {RELEASED_TOOLS}".split()
    )


@pytest.mark.slow
def test_a_script_of_the_release_runs_its_check(tmp_path):
    script = ROOT / "experiments" / "validation" / "check_spinning_fits.py"
    output = subprocess.check_output([sys.executable, script, "4", "1"], cwd=tmp_path, text=True)
    assert "| Keep 97% of their SNR² | 1 of 1 |" in output and not any(tmp_path.iterdir())


@pytest.mark.slow
def test_every_check_passes_at_its_small_size(tmp_path, need):
    need((ROOT / "build" / "makers" / "installed").exists(), "build/makers (`make makers`)")
    process = start(tmp_path, "+experiment=validation", "validation.size=small", "output_dir=out")
    output = finish(process, timeout=1200)
    rows = read_csv(tmp_path / "out" / "validation.csv")
    assert {row["check"] for row in rows} == set(SIZES["small"]), output
    assert {row["passes"] for row in rows} == {"true"}
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as store:
        logged = dict(store.execute("SELECT key, value FROM metrics WHERE key LIKE 'passes/%'"))
    assert logged == {f"passes/{name}": 1 for name in SIZES["small"]}
