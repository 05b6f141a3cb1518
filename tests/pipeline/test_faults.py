"""Runs that are killed, stopped, crowded or out of disk. None may lose or corrupt a result."""

import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from helpers import DATA, SMALL, finish, run, start

import raysearch
from raysearch.common import OutputError
from raysearch.jobs.journal import open_journal
from raysearch.record.results import write_results

LONG = [*SMALL, "background.realisations=100"]


def entries(folder, kind):
    path = folder / "out" / "journal.sqlite"
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute(
            "SELECT count(*) FROM entries WHERE key LIKE ?", (f"{kind} %",)
        ).fetchone()[0]
    return 0


def wait_for(process, folder, kind, count):
    while entries(folder, kind) < count:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)


def stop(process, number):
    """Signal the driver alone, and see that nothing it started outlives it."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    output = finish(process, -9 if number == signal.SIGKILL else 128 + number)
    alive = psutil.wait_procs(children, timeout=20)[1]
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    return output


@pytest.mark.slow
def test_kills_and_stops_change_no_result(tmp_path, rng):
    plain, disturbed = tmp_path / "plain", tmp_path / "disturbed"
    for folder in (plain, disturbed):
        folder.mkdir()
    for kind, least, number in [
        ("tile", 1, signal.SIGKILL),
        ("background", 5, signal.SIGKILL),
        ("background", 20, signal.SIGINT),
        ("background", 35, signal.SIGTERM),
    ]:
        # The last run may have got past `count`. This one must be at work when the signal comes.
        count = max(least, entries(disturbed, kind) + (kind == "background"))
        process = start(disturbed, *LONG)
        wait_for(process, disturbed, kind, count)
        time.sleep(rng.uniform(0, 0.2))
        output = stop(process, number)
        if number != signal.SIGKILL:
            assert "to resume" in output
            partial = raysearch.read_results(disturbed / "out").candidates
            assert partial["realisations"][0] >= count and partial["fap_gumbel"][0] < 1
    for process in [start(disturbed, *LONG), start(plain, *LONG, "compute.workers=1")]:
        finish(process)
    assert (plain / "out" / "candidates.csv").read_text() == (
        disturbed / "out" / "candidates.csv"
    ).read_text()
    one, other = (raysearch.read_results(folder / "out") for folder in (plain, disturbed))
    for column in ("upsilon", *raysearch.PARAMETERS):
        np.testing.assert_array_equal(one.tiles[column], other.tiles[column])


def test_the_wall_time_limit_has_its_own_code(tmp_path):
    assert "wall_time_minutes" in run(tmp_path, *LONG, "compute.wall_time_minutes=0.02", code=75)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with open_journal(tmp_path / "out"):
        assert "another run is writing" in run(tmp_path, *SMALL, code=2)


def test_a_full_disk_leaves_what_was_saved(tmp_path):
    shutil.copytree(DATA / "format1", tmp_path, dirs_exist_ok=True)
    results, before = raysearch.read_results(tmp_path), (tmp_path / "results.h5").read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, limits[1]))  # writes past this fail
    try:
        with pytest.raises(OutputError, match=r"cannot write .*results\.h5"):
            write_results(results, tmp_path)
        with pytest.raises(OutputError, match="disk is full"), open_journal(tmp_path) as journal:
            journal.put("large", {"text": "x" * 100_000})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "results.h5").read_bytes() == before
    assert not list(tmp_path.glob(".draft*"))
    with open_journal(tmp_path) as journal:
        assert journal.get("large") is None and journal.get("plan")


SABOTAGE = """
import os
from raysearch.cli.main import main
from raysearch.pipeline import jobs
from raysearch.search.jobs import TileJob

class Faulty(TileJob):
    def run(self, searcher):
        if self.planned.tile.name == "Mc30-35_f17-18mHz":
            raise ArithmeticError("always")
        if self.planned.tile.name == "Mc35-40_f16-17mHz" and not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)
        return super().run(searcher)

jobs.TileJob = Faulty
main()
"""


@pytest.mark.slow
def test_a_dead_actor_is_retried_and_a_failing_tile_is_named(tmp_path):
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run(
        [sys.executable, "-c", SABOTAGE, *SMALL, f"data.cache_dir={tmp_path}"], **options
    )
    assert done.returncode == 3, done.stdout + done.stderr
    assert "Trying tile Mc35-40_f16-17mHz again" in done.stdout
    assert "FAILED: tile Mc30-35_f17-18mHz (ArithmeticError: always)" in done.stdout
    results = raysearch.read_results(tmp_path / "out")
    failed = results.tiles["status"] == "failed"
    assert results.tiles["name"][failed] == ["Mc30-35_f17-18mHz"]
    assert np.isnan(results.tiles["upsilon"][failed])
    assert (results.candidates["fap_global"] < 0.01).sum() == 1
    assert "incomplete" in (tmp_path / "out" / "report.html").read_text()
