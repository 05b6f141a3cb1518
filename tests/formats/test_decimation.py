"""Fast data: nothing outside the band may reach it, wherever gaps and blocks fall."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr, resampled
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import raysearch
from raysearch.formats import decimation, stream, times
from raysearch.formats.arrays import recording_of
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.simulation.simulate import simulate


def read(t, values):
    return recording_of(t, **dict(zip("AET", values, strict=True))).read(AnalyticOrbits())


@pytest.mark.parametrize("dt", [0.05, 0.25, 0.3, 1 / 3, 0.5, 1.0, 1.25])
def test_the_filter_has_the_stated_droop_and_lets_nothing_fold(dt):
    factor = decimation.factor_for(dt)
    taps, band = decimation.taps(dt, factor), np.linspace(0, 0.1, 50)
    folding = np.linspace(1 / (factor * dt) - 0.1, 0.5 / dt, 4000)
    inside, outside = (abs(signal.freqz(taps, worN=f, fs=1 / dt)[1]) for f in (band, folding))
    np.testing.assert_allclose(inside, decimation.droop(band), rtol=1e-6)
    assert 20 * np.log10(outside.max()) < -200


@given(st.integers(0, 1000), st.integers(50, 3000), st.sampled_from([0.25, 1.0, 5.0]))
def test_blocks_give_what_one_convolution_does(seed, block, dt):
    rng = np.random.default_rng(seed)
    values, kinds = rng.normal(size=(3, 15_003)), np.zeros(15_003, int)
    for kind, begin in enumerate(rng.permutation(70)[:3] * 200 + 100, start=1):
        kinds[begin : begin + rng.integers(8, 190)] = kind
    values[1, kinds == 1], values[:, kinds == 2] = np.nan, 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "BLOCK", block)
        patch.setattr(times, "BLOCK", block)
        series = read(1e8 + dt * np.flatnonzero(kinds != 3), values[:, kinds != 3])
    factor, n = decimation.factor_for(dt), len(series.good)
    assert (series.start, series.dt, n) == pytest.approx((1e8, factor * dt, 15_003 // factor))
    np.testing.assert_array_equal(series.good, ~kinds[: n * factor].reshape(n, -1).any(axis=1))
    whole = [np.convolve(x, decimation.taps(dt, factor), "same")[::factor][:n] for x in values]
    sound = series.trimmed().good
    assert sound.mean() > 0.9
    np.testing.assert_allclose(series.aet[:, sound], np.array(whole)[:, sound], atol=1e-12)


@pytest.fixture(scope="module")
def fast():
    source = at_snr(replace(SOURCE, f_in=0.045, chirp_mass=10), 100, 1)
    slow = simulate([source], 1, seed=3)
    return source, slow, resampled(slow, 0.25).aet


def with_gaps(values, dt):
    t = dt * np.arange(values.shape[1])
    a, e, null = np.where((t % 9000 >= 8400) | (t % 7000 == 3000), np.nan, values)
    return raysearch.from_arrays(t, A=a, E=e, T=null, psd="model")


def test_laser_noise_above_the_band_changes_nothing(fast, rng):
    f = np.fft.rfftfreq(fast[2].shape[1], 0.25)
    laser = np.fft.irfft(np.fft.rfft(rng.normal(size=fast[2].shape)) * (f > 1))
    quiet, loud = (with_gaps(fast[2] + level * laser, 0.25) for level in (0, 1e-13))
    assert loud.notes == quiet.notes == ()
    np.testing.assert_allclose(loud.finest.spectra, quiet.finest.spectra, atol=0.05)


def test_a_source_is_as_loud_in_fast_data(fast):
    source, slow, values = fast
    expected = raysearch.upsilon(with_gaps(slow.aet, 5), source.template)
    assert raysearch.upsilon(with_gaps(values, 0.25), source.template) == pytest.approx(
        expected, rel=0.025
    )


@pytest.mark.parametrize(("f", "amplitude"), [(2e-5, 1e-19), (0.17, 1e-18), (0.7, 1e-13)])
def test_a_line_outside_the_band_does_not_leak_at_gaps(fast, f, amplitude):
    line = amplitude * np.sin(2 * np.pi * f * 0.25 * np.arange(fast[2].shape[1]) + 1)
    quiet, loud = with_gaps(fast[2], 0.25), with_gaps(fast[2] + line, 0.25)
    assert loud.duty_cycle == quiet.duty_cycle
    assert np.mean(abs(loud.finest.spectra - quiet.finest.spectra) ** 2) < 0.01
