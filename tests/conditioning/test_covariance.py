"""Channels whose noise is correlated, and arms that are not equal."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr

import raysearch
from raysearch.conditioning.arms import with_equal_arms
from raysearch.physics.orbits import AnalyticOrbits, SampledOrbits, arm_lengths
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.simulation.simulate import simulate
from raysearch.statistic.compiled import FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident

DAYS, SNR, CORRELATION = 30, 25, 0.6


def prepared(aet):
    channels = dict(zip("AET", aet, strict=False))
    return raysearch.from_arrays(5.0 * np.arange(aet.shape[1]), galaxy=False, **channels)


@pytest.fixture(scope="module")
def noise():
    return simulate([], DAYS, seed=3).aet


def correlated(noise):
    """A and E alone."""
    return np.array([noise[0], CORRELATION * noise[0] + np.sqrt(1 - CORRELATION**2) * noise[1]])


@pytest.fixture(scope="module")
def signal():
    return simulate([at_snr(SOURCE, SNR, DAYS)], DAYS, noise=False).aet


@pytest.mark.parametrize("snr", [0, 1000])
def test_independent_channels_are_left_as_they_are(noise, signal, snr):
    data = prepared(noise + snr / SNR * signal)
    assert not any(len(tranches.mixing.table) for tranches in data.by_length.values())
    assert not any("correlated" in note for note in data.notes)


def test_upsilon_of_correlated_noise_is_that_of_independent_noise(noise, rng):
    data = prepared(correlated(noise))
    assert "A and E is correlated, by up to 0.6" in " ".join(data.notes)
    templates = np.tile(SOURCE.template, (3000, 1))
    templates[:, 1] = rng.uniform(0.016, 0.019, len(templates))
    templates[:, 4:8] = rng.uniform([0, -1, 0, 0], [6, 1, 3, 3], (len(templates), 4))
    values = raysearch.upsilon(data, templates, kernel="fresnel")
    # A χ² with two degrees of freedom. Ignoring the correlation gives a deviation of 2.4.
    assert values.mean() == pytest.approx(2, abs=0.1)
    assert values.std() == pytest.approx(2, abs=0.15)


def test_a_source_has_the_snr_that_the_full_covariance_gives(noise, signal):
    # Fainter, since a source of SNR 25 in a month raises the estimate of the noise by 5 to 10%.
    a, e = signal = 0.4 * signal[:2]
    gain = (a @ a + e @ e - 2 * CORRELATION * a @ e) / (1 - CORRELATION**2) / (a @ a + e @ e)
    alone = raysearch.upsilon(prepared(signal), SOURCE.template)[0]
    # The noise's own overlap with the source cancels between its two signs.
    both = [prepared(signal + sign * correlated(noise)) for sign in (1, -1)]
    found = np.mean([raysearch.upsilon(data, SOURCE.template) for data in both]) - 2  # the noise's
    assert gain > 1.3
    assert found == pytest.approx(gain * alone, rel=0.08)


def test_the_kernels_mix_the_channels_as_numpy_does(noise, signal, device, gpu):
    a, e, t = noise
    late = np.roll(a, 3)  # a delay makes the correlation complex
    mixed = np.array([a, 0.6 * late + 0.8 * e, t + 0.4 * late - 0.3 * e])
    tranches = prepared(mixed + signal).finest.band(0.016, 0.017)
    assert (np.abs(tranches.mixing.table[0, 100, :3]) > 0.05).all()
    template = SOURCE.template[None]
    expected = ReferenceStatistic(tranches).upsilon(template, 1)
    unmixed = replace(tranches, mixing=replace(tranches.mixing, table=0 * tranches.mixing.table))
    assert ReferenceStatistic(unmixed).upsilon(template, 1) < 0.9 * expected
    for each in device, gpu:
        resident, footprint = Resident.of(each, tranches), Footprint.around(SOURCE.template)
        for statistic in FresnelStatistic(resident, footprint), Table.of(resident, footprint):
            assert statistic.upsilon(template, 1) == pytest.approx(expected, rel=0.01)


def test_equal_arms_are_left_as_they_are():
    series = simulate([], 3, seed=4)
    assert isinstance(series.orbits, AnalyticOrbits)
    assert with_equal_arms(series) is None


def test_unequal_arms_give_what_equal_ones_would_near_the_null(rng):
    """X, Y and Z are white noise times the factor of TDI 2 that vanishes at 30 mHz."""
    series = simulate([], 5, noise=False)
    corners = np.array([[0, 0, 0], [8.24, 0, 0], [4.2, 7.3, 0]])
    orbits = SampledOrbits(np.array([0, series.duration]), np.array([corners, corners]))
    arms, f = arm_lengths(orbits, series.duration)[0], np.fft.rfftfreq(len(series.good), series.dt)
    white = np.fft.rfft(rng.standard_normal(series.aet.shape))

    def recorded(arms):
        nulls = np.cos(np.pi * f * (arms + np.roll(arms, 1))[:, None])
        return AET_FROM_XYZ @ np.fft.irfft(white * nulls)

    def near_the_null(aet):
        distance = np.abs(f - 1 / (4 * arms.mean()))
        spectra = np.fft.rfft(aet * np.hanning(aet.shape[1]))
        return np.linalg.norm(spectra[:, (distance > 2e-4) & (distance < 5e-4)])

    equal, unequal = recorded(np.full(3, arms.mean())), recorded(arms)
    moved = with_equal_arms(replace(series, aet=unequal, orbits=orbits))
    assert near_the_null(unequal - equal) > 0.25 * near_the_null(equal)
    assert near_the_null(moved - equal) < 0.03 * near_the_null(equal)
    # Orbits that the data do not bear out change nothing.
    assert with_equal_arms(replace(series, aet=equal, orbits=orbits)) is None
