from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr
from hypothesis import given
from hypothesis import strategies as st

import raysearch
from raysearch.conditioning import inpainting
from raysearch.conditioning.inpainting import whiten
from raysearch.conditioning.prepare import prepare
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.conditioning.whitening import _gaussian_means
from raysearch.formats.catalogue import yorsh_catalogue
from raysearch.formats.series import Series
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.pipeline.inputs import DataSettings, fingerprint, load_series
from raysearch.simulation.gaps import GapSettings, inject_gaps
from raysearch.simulation.simulate import Disturbances, optimal_snr, simulate


def power(tranches, low, high):
    """By tranche and channel, of the tranches that hold data."""
    band = tranches.spectra[:, int(low * tranches.length) : int(high * tranches.length)]
    return (np.abs(band[tranches.gain[:, 100, 0] > 0]) ** 2).mean(axis=1) / 2


def test_optimal_snrs_are_the_toolboxs():
    snrs = [
        optimal_snr(s, 730.5 * DAY, SangriaNoise(), AnalyticOrbits()) for s in yorsh_catalogue()
    ]
    assert snrs == pytest.approx([11.03, 3.60, 4.77, 13.64, 14.79, 24.29, 24.67, 25.03], rel=0.01)


@given(st.floats(0.05, 1), st.integers(0, 1000), st.sampled_from([None, 3.0]))
def test_gaps_reach_the_duty_cycle(duty, seed, scheduled):
    series = Series(np.zeros((3, 1)), np.ones(50_000, bool), 60.0, AnalyticOrbits(), "")
    settings = GapSettings(1, scheduled_every_days=scheduled)
    before = inject_gaps(series, settings, np.random.default_rng(seed))
    assert len(before.gaps) == (11 if scheduled else 0)
    after = inject_gaps(series, replace(settings, duty_cycle=duty), np.random.default_rng(seed))
    assert after.duty_cycle == pytest.approx(min(duty, before.duty_cycle), abs=1e-4)
    assert not (after.good & ~before.good).any()


@pytest.mark.parametrize("f_in", [0.002, 0.0163, 0.045])
def test_gaps_cost_only_the_signal_inside_them(f_in, rng):
    source = at_snr(replace(SOURCE, chirp_mass=10, f_in=f_in), 20, 30)
    whole = simulate([source], 30, noise=False)
    gappy = inject_gaps(whole, GapSettings(0.85), rng)
    white = whiten(whole, diagnose(whole, NoiseSettings()).whitening).astype(float)
    outside = 2 * whole.dt * (white[:, gappy.good] ** 2).sum()
    assert outside == pytest.approx(0.85 * 400, rel=0.04)
    assert raysearch.upsilon(prepare(gappy), source.template) == pytest.approx(outside, rel=0.025)
    assert raysearch.upsilon(prepare(gappy, drop_tranches=True), source.template) < 0.95 * outside


def test_gap_edges_leak_nothing(rng):
    series = simulate([], 40, seed=1)
    drift = 1e-18 * np.sin(np.arange(len(series.good)) / 3e4)
    series = inject_gaps(replace(series, aet=series.aet + drift), GapSettings(0.7), rng)
    white = whiten(series, diagnose(series, NoiseSettings()).whitening)
    after = (series.gaps[:-1, 1] / series.dt).astype(int)[:, None] + np.arange(100)
    assert white[:, after].std() == pytest.approx(white[:, series.good].std(), rel=0.05)
    tranches = prepare(series, NoiseSettings("model", gate_glitches=False)).finest
    for band in ((0.001, 0.002), (0.0295, 0.0305), (0.058, 0.062)):
        assert power(tranches, *band)[:, :2].mean() < 1.04


def test_crowded_gaps_are_filled_in_smaller_chunks(monkeypatch):
    series = simulate([], 3, seed=2)
    series = series.without(np.add.outer(np.arange(0, 3 * DAY, 4000), [0, 300]))
    whitening = diagnose(series, NoiseSettings()).whitening
    monkeypatch.setattr(inpainting, "MOST_UNKNOWNS", 10_000)
    whole = whiten(series, whitening)
    monkeypatch.setattr(inpainting, "MOST_UNKNOWNS", 1000)
    monkeypatch.setattr(inpainting, "CROWDED_UNKNOWNS", 1000)
    assert 0 < np.var(whiten(series, whitening) - whole) < 0.01 * np.var(whole)


def test_the_estimate_whitens_disturbed_noise():
    disturbed = Disturbances(cyclostationary=0.6, drift=0.3, glitches_per_day=0.4)
    series = simulate([], 140, seed=5, disturbances=disturbed)
    data = prepare(series)
    assert 30 < len(data.gaps) < 100 and data.duty_cycle > 0.98
    for band in ((0.0012, 0.0025), (0.01, 0.025)):
        levels = power(data.finest, *band)[:, :2]
        assert [part.mean() for part in np.array_split(levels, 4)] == pytest.approx(
            [1] * 4, abs=0.08
        )
        assert levels.max() < 3.5


def test_clean_noise_is_not_gated_and_a_loud_source_not_absorbed():
    source = at_snr(replace(SOURCE, chirp_mass=10, f_in=0.006), 100, 60)
    series = simulate([source], 60, seed=6)
    estimated, modelled = (prepare(series, NoiseSettings(psd)) for psd in ("estimate", "model"))
    assert estimated.duty_cycle == 1
    values = [raysearch.upsilon(data, source.template)[0] for data in (estimated, modelled)]
    assert values[0] == pytest.approx(values[1], rel=0.06)


def test_t_is_never_weighted_by_a_model_that_the_data_contradict():
    series = simulate([], 20, seed=7)
    series.aet[2] += 0.5 * simulate([], 20, seed=8).aet[0]  # as unequal arms leak A into T
    data = prepare(series, NoiseSettings("model"))
    assert "T is noisier" in data.notes[0]
    assert power(data.finest, 0.002, 0.008)[:, 2].mean() == pytest.approx(1, abs=0.1)


def test_the_cache_gives_the_same_data_and_survives_damage(tmp_path):
    settings = DataSettings(days=1, cache_dir=str(tmp_path))
    first = fingerprint(load_series(settings, 2, 0))
    (cached,) = tmp_path.iterdir()
    assert fingerprint(load_series(settings, 2, 0)) == first
    cached.write_bytes(cached.read_bytes()[:1000])
    assert fingerprint(load_series(settings, 2, 0)) == first
    assert fingerprint(load_series(settings, 2, 1)) != first


@given(st.integers(1, 700), st.floats(1, 100), st.integers(0, 999))
def test_gaussian_means_over_nearby_bins_are_those_over_all(count, least_width, seed):
    bins = np.arange(count) + 1.0
    widths = np.maximum(0.03 * bins, least_width)
    values = np.random.default_rng(seed).normal(size=(3, count))
    weights = np.exp(-0.5 * ((bins[:, None] - bins) / widths[:, None]) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    means, squares = _gaussian_means(values, bins, widths)
    np.testing.assert_allclose(means, values @ weights.T, atol=1e-13)
    np.testing.assert_allclose(squares, (weights**2).sum(axis=1), rtol=1e-13)


def test_whitening_again_around_a_new_gap_is_as_whitening_afresh():
    series = simulate([], 30, 3)
    whitening = diagnose(series, NoiseSettings()).whitening
    gapped = series.without(np.array([[5, 5.2]]) * DAY)
    again = whiten(gapped, whitening, (whiten(series, whitening), series.good))
    np.testing.assert_array_equal(again, whiten(gapped, whitening))
