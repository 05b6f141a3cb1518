"""The false alarms that a run measures: in simulated noise, and in surrogates of its data."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import SOURCE, empty_band
from hypothesis import given
from hypothesis import strategies as st

import raysearch
from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.prepare import model_dataset
from raysearch.families.template import with_values
from raysearch.inference import excess
from raysearch.inference.chances import Band, excesses_around
from raysearch.inference.excess import Excess, has_tail, log_bayes_factors, scale_of
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import DAY
from raysearch.pipeline.config import CalibrationSettings, Config
from raysearch.pipeline.search import run_search
from raysearch.record.results import rows
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.signals import inject
from raysearch.validation.checks.false_alarms import CASES, stated_false_alarms


def gaussian_rarities(count, rng, scale=1):
    return -np.log(rng.exponential(1 / scale, count))


def test_the_stated_rate_is_the_true_one_and_not_three_times_off():
    stated = np.array(stated_false_alarms(CASES["30 days"], 7, 40))

    def agrees(counts):
        return 3**-0.5 < np.sum(counts < 2) / np.minimum(counts, 2).sum() < 3**0.5

    assert agrees(stated) and not agrees(3 * stated) and not agrees(stated / 3)


def test_gaussian_noise_seldom_has_a_tail(rng):
    assert sum(has_tail(gaussian_rarities(count, rng)) for count in [1, 4, 16] * 40) <= 1
    assert has_tail(np.append(gaussian_rarities(15, rng), 14))
    assert not has_tail(np.empty(0))


def test_the_scale_follows_the_tiles_but_not_their_sources(rng):
    with_sources = np.append(gaussian_rarities(2000, rng), [40] * 700)
    assert scale_of(with_sources) == pytest.approx(1, abs=0.08)
    assert scale_of(gaussian_rarities(2000, rng, 3)) == pytest.approx(3, rel=0.1)
    assert scale_of(gaussian_rarities(2000, rng, 0.3)) == 1


def test_a_tail_predicts_the_peaks_beyond_those_it_was_fitted_to(rng):
    """The maxima are of a power law with three peaks in a tile."""
    slope, ratios = 4, []
    for _ in range(30):
        rarities = excess.DOUBLING * (rng.exponential(1 / 3, 12) ** (-1 / slope) - 1)
        stated = np.exp(-Excess(1, log_bayes_factors(rarities)).rarity(150))
        ratios.append(3 * (1 + 150 / excess.DOUBLING) ** -slope / stated)
    assert 0.3 < np.mean(ratios) < 1.5


@given(st.lists(st.floats(-5, 1e5), min_size=1, max_size=6), st.floats(-5, 1e6), st.floats(0, 1e3))
def test_a_tail_makes_every_peak_commoner_and_keeps_their_order(seen, rarity, more):
    band = Excess(1, log_bayes_factors(np.array(seen)))
    assert -np.inf < band.rarity(rarity) <= min(rarity, band.rarity(rarity + more)) + 1e-9


@given(st.lists(st.tuples(st.floats(1e-3, 0.09), st.booleans()), min_size=1, max_size=40))
def test_each_tile_is_in_one_band(tiles):
    tiles = [Tile((10, 20), (f, 1.1 * f), eccentric) for f, eccentric in tiles]
    bands = excess.frequency_bands(tiles)
    assert sorted(tile for band in bands for tile in band) == sorted(tiles)
    assert all(a[-1].f_in[0] < b[0].f_in[0] for a, b in pairwise(bands))


def test_a_slow_track_takes_the_tail_of_the_next_band_and_a_fast_one_does_not():
    tiles = [Tile((5, 100), (1e-3 * f, 1e-3 * (f + 1))) for f in range(2, 7)]
    own = [Excess(2), Excess(), Excess(1, log_bayes_factors(np.array([40.0]))), Excess(), Excess()]
    bands = [Band([tile], each, []) for tile, each in zip(tiles, own, strict=True)]
    for drift, with_tail in ((0.9 * excess.FAST, [1, 2, 3]), (1.1 * excess.FAST, [2])):
        for i, tile in enumerate(tiles):
            expected = {own[i], own[2]} if i in with_tail else {own[i]}
            assert set(excesses_around(bands, tile, drift)) == expected


@pytest.mark.parametrize(("chirp_mass", "least", "most"), [(1, 0.97, 1.01), (100, 0, 0.05)])
def test_reversed_data_keep_a_line_and_lose_a_chirp(chirp_mass, least, most):
    source = replace(SOURCE, chirp_mass=chirp_mass, f_in=0.0015 if chirp_mass == 1 else 0.004)
    tranches = empty_band(source, 200, hours=24)
    inject(tranches, source, 10)
    # In the mirror, it comes from the opposite side of the sky.
    mirrored = with_values(
        source.template, longitude=np.pi - source.longitude, latitude=-source.latitude
    )
    orientations = [
        with_values(mirrored, inclination=inclination, polarisation=sign * source.polarisation)
        for inclination in (source.inclination, np.pi - source.inclination)
        for sign in (1, -1)
    ]
    upsilon = ReferenceStatistic(tranches.reversed()).upsilon(np.array(orientations), 1).max()
    assert least <= upsilon / 100 <= most


def test_a_disturbed_band_gives_no_detection_and_costs_the_others_nothing(rng):
    """The disturbance is eight tracks from 5 to 6 mHz, too slow to be told from lines."""
    region, model = Region((30, 40), (0.005, 0.012), max_eccentricity=0.01), model_dataset(20 * DAY)
    region = replace(region, grid="regular", chirp_mass_step=10, f_in_steps=(3e-4, 3e-4))
    source = replace(SOURCE, f_in=0.011)
    config = Config(tiles=region, calibration=CalibrationSettings(24, 24))
    config = replace(config, background=replace(config.background, realisations=0))
    tranches = model.tranches(0.005).band(0, 0.1).redrawn(rng)
    inject(tranches, source, 12)

    # As after a cleaning that missed them, so that no veto looks for lines.
    model = replace(model, foreground=Foreground(cleaned=np.array([[0, 1]])))

    def search():
        data = replace(model, by_length=dict.fromkeys(model.by_length, tranches), noise_free=False)
        return run_search(config, data, LocalRunner(config.compute), known=[source])

    quiet = search()
    for f_in in np.linspace(0.0051, 0.0059, 8):
        inject(tranches, replace(SOURCE, chirp_mass=30, f_in=f_in), 9)
    disturbed = search()
    found = [[c for c in rows(r.candidates) if c["detection"]] for r in (quiet, disturbed)]
    assert [[c["name"] for c in each] for each in found] == [["simulated_11.00mHz"]] * 2
    # Not to the last digit: the tables are rounded in units of the loudest bin of all.
    assert found[1][0]["log_odds"] == pytest.approx(found[0][0]["log_odds"], abs=0.2)
    lines = [c for c in rows(disturbed.candidates) if c["f_in"] < 0.006 and c["upsilon"] > 60]
    assert len(lines) > 3 and max(c["p_astro"] for c in lines) < 0.5
    assert "no binary's from 5 to 6 mHz" in " ".join(disturbed.about["notes"])
    assert not any(band["disturbed"] for band in quiet.about["bands"])


@pytest.mark.parametrize("key", ["calibration.trials", "calibration.surrogates"])
def test_bad_counts_are_refused(key):
    with pytest.raises(raysearch.RaysearchError, match=key):
        raysearch.find_sources(raysearch.simulate([], days=1), settings={key: -1})
