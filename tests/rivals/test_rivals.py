"""Whole searches of things that the templates do not hold."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED

from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.prepare import model_dataset
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Angles, Signal
from raysearch.families.free_chirp import FreeChirp
from raysearch.families.source import Source
from raysearch.families.template import signal_of
from raysearch.inference.detection import is_detection, may_alert
from raysearch.inference.diagnostics import diagnose_candidate
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import DAY
from raysearch.pipeline.config import parse
from raysearch.pipeline.search import run_search
from raysearch.record.report import write_report
from raysearch.record.results import read_results, rows, write_results
from raysearch.rivals.candidate import Candidate
from raysearch.rivals.contest import held_against
from raysearch.rivals.explanation import Explanation
from raysearch.search.effort import plan_tile
from raysearch.search.observation import Observation
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.reference import waveform
from raysearch.statistic.signals import inject


def search(days, chirp_mass, f_in, sources=(), chirps=(), **tiles):
    """The results, and the candidates with Υ₁ over 100. Each source or chirp comes with its SNR."""
    data = model_dataset(days * DAY)
    noisy = data.tranches(0).band(0, 0.1).redrawn(np.random.default_rng(4))
    for source, snr in sources:
        inject(noisy, source, snr)
    for chirp, snr in chirps:
        y = waveform(noisy, chirp, Angles(1.0, 0.4, 0.9, 0.2), 41)
        noisy.spectra[y.where] += snr / np.linalg.norm(y.values) * y.values
    config = parse(
        {
            "tiles": {"chirp_mass": chirp_mass, "f_in": f_in} | tiles,
            "calibration": {key.partition(".")[2]: value for key, value in UNMEASURED.items()},
            "background": {"realisations": 0},
        }
    )
    data = replace(data, by_length={noisy.length: noisy}, noise_free=False)
    results = run_search(config, data, LocalRunner(config.compute), known=[s for s, _ in sources])
    return results, [row for row in rows(results.candidates) if row["upsilon"] > 100]


def test_the_harmonics_of_an_eccentric_binary_are_one_row():
    source = replace(SOURCE, chirp_mass=25, f_in=0.005, eccentricity=0.4, anomaly=2.0)
    results, (row,) = search(200, (20, 50), (0.0049, 0.0076), [(source, 25)])
    assert row["detection"] and not row["flags"] and "2;3;4;5" in row["harmonics"]
    assert row["chirp_mass"] == pytest.approx(25, rel=0.06) and row["upsilon"] > 0.85 * 625
    assert row["eccentricity"] == pytest.approx(0.4, abs=0.03)
    assert row["f_in"] == pytest.approx(0.005, rel=1e-4) and results.sources["candidate"] == [
        row["name"]
    ]


def test_a_harmonic_that_no_template_follows_is_found_by_its_tile():
    source = replace(SOURCE, chirp_mass=30, f_in=0.009, eccentricity=0.3)
    _, (row,) = search(600, (38, 44), (0.0089, 0.0091), [(source, 17)])
    assert row["detection"] and row["chirp_mass"] == pytest.approx(30, rel=0.01)
    assert (row["longitude"], row["latitude"]) == pytest.approx(source.angles[:2], abs=0.05)


def test_a_binary_beyond_the_eccentricity_searched_is_named():
    source = replace(SOURCE, chirp_mass=30, f_in=0.007, eccentricity=0.25)
    _, (row,) = search(120, (33, 42), (0.0069, 0.0071), [(source, 25)], max_eccentricity=0.01)
    assert row["flags"] == "outside_region" and not row["detection"] and not may_alert(row["flags"])


def test_a_binary_beyond_the_masses_searched_leaves_no_residue():
    source = replace(SOURCE, chirp_mass=30, f_in=0.00499)
    results, (row,) = search(120, (33, 50), (0.0049, 0.0051), [(source, 25)])
    assert not results.candidates["detection"].any() and row["flags"] == "outside_region"
    assert row["chirp_mass"] == pytest.approx(30, rel=0.03)


def test_a_line_need_not_fit_best_to_win():
    line = Source("line", 0.3, 0.00261, longitude=1.77, latitude=0.1, inclination=1.5)
    results, (row,) = search(90, (5, 100), (0.0025, 0.0027), [(line, 15)])
    assert not results.candidates["detection"].any() and "galactic_binary" in row["flags"]


@pytest.mark.parametrize("longitude", [SOURCE.longitude, 5.0])
def test_a_close_pair_is_two_rows(longitude):
    first = replace(SOURCE, chirp_mass=30, f_in=0.007)
    second = replace(first, name="second", f_in=0.007 + 5 / (365 * DAY), longitude=longitude)
    results, found = search(365, (28, 32), (0.00698, 0.00702), [(first, 20), (second, 15)])
    assert results.candidates["detection"].sum() == 2
    for row, source in zip(found, (first, second), strict=True):
        assert row["detection"] and row["longitude"] == pytest.approx(source.longitude, abs=0.1)
        assert abs(row["f_in"] - source.f_in) < 2 / (365 * DAY)


def test_a_close_pair_beyond_the_masses_searched_is_no_detection():
    first = replace(SOURCE, chirp_mass=27.7, f_in=0.007)
    second = replace(first, name="second", f_in=0.007 + 5 / (365 * DAY))
    results, found = search(365, (28, 32), (0.00698, 0.00702), [(first, 20), (second, 15)])
    assert [set(row["flags"].split(";")) for row in found] == [{"blended", "outside_region"}] * 2
    assert not results.candidates["detection"].any()


@pytest.mark.parametrize(
    ("chirp_mass", "f_in", "inside"), [(25, 0.005, True), (25, 0.0031, False), (2, 0.005, False)]
)
def test_an_eccentric_binary_needs_a_harmonic_in_the_region(chirp_mass, f_in, inside):
    signal = Signal(ECCENTRIC, (chirp_mass, f_in, 0.25, 0.4, 0, 0), SOURCE.angles, (2, 3))
    binary = Explanation((signal,), (400.0,))
    assert (not held_against(Region((10, 50), (0.007, 0.008)), binary).flags) == inside


@pytest.mark.parametrize(
    ("chirp_mass", "start", "flagged"), [(6, 0.002, True), (6, 0.003, False), (30, 0.002, False)]
)
def test_a_slow_chirp_where_lines_were_subtracted_is_no_detection(chirp_mass, start, flagged):
    data = model_dataset(730 * DAY)
    source = replace(SOURCE, chirp_mass=chirp_mass, f_in=0.0025)
    noisy = data.tranches(0).band(0.002, 0.003).redrawn(np.random.default_rng(4))
    inject(noisy, source, 12)
    foreground = Foreground(cleaned=np.array([[start, 0.004]]))
    data = replace(data, by_length={noisy.length: noisy}, foreground=foreground)
    tile, seen = Tile((5, 40), (0.00249, 0.00251)), Observation.of(noisy)
    found = Explanation((signal_of(source.template),), (144.0,))
    candidate = Candidate(
        found, Fit(144, np.array(source.template)), plan_tile(tile, seen, LadderSettings())
    )
    flags = diagnose_candidate(candidate, data, Region()).flags
    assert flags == ["among_lines"] * flagged and is_detection(0, ";".join(flags)) != flagged


def test_chirps_from_one_place_are_no_binary(tmp_path):
    """The first alone would be a circular binary."""
    chirps = [(FreeChirp(70.0, 0.004), 20), (FreeChirp(48.0, 0.0051, 3.0), 14)]
    results, (row,) = search(365, (65, 75), (0.00398, 0.00402), chirps=chirps)
    assert (
        row["flags"] == "other_chirp" and not row["detection"] and np.isnan(row["time_to_merger"])
    )
    write_results(results, tmp_path)
    write_report(results, tmp_path)
    listed = read_results(tmp_path).other_chirps
    assert listed["name"].tolist() == [row["name"]] * 2 and (tmp_path / "other_chirps.csv").exists()
    np.testing.assert_allclose(listed["f_in"], [0.004, 0.0051], rtol=1e-4)


def test_a_line_where_a_third_harmonic_would_be_makes_no_binary_eccentric():
    source = replace(SOURCE, chirp_mass=25, f_in=0.005)
    line = replace(source, name="line", chirp_mass=0.3, f_in=0.007512)
    _, (row,) = search(500, (22, 28), (0.00499, 0.00501), [(source, 13), (line, 150)])
    assert row["detection"] and row["harmonics"] == "2"
