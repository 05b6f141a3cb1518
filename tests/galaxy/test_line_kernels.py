"""The kernels of Galactic binaries against NumPy, in their CPU and their CUDA form."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.families.galactic import GalacticBinary
from raysearch.galaxy.band import Band
from raysearch.galaxy.lines import AMPLITUDES, DIRECTION, Span, scaled, smooth_orbits
from raysearch.galaxy.windows import Scan, Windows
from raysearch.physics.constants import YEAR
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import antenna, direction_of, sky_angles

DURATION = 1.5 * YEAR
EXPOSURE = DURATION * np.array([[0, 0.3, 0.4, 1], [0, 0.3, 0.3, 0.9]])  # with one long gap
SPAN = Span(DURATION, 1.06 * DURATION, smooth_orbits(AnalyticOrbits(), DURATION), EXPOSURE)
CENTRE, SIZE = 150_000, 128


def windows_on(device, count=1, centre=CENTRE, size=SIZE):
    return Windows(
        device, SPAN, size, np.full(count, centre), np.tile([8e18, 12e18, 4e18], (count, 1))
    )


def line_at(bins, longitude, latitude, drift=0.2, centre=CENTRE, amplitudes=(1, 0.3, -0.2, 0.8)):
    shape = (centre + bins) / SPAN.period, drift / SPAN.period**2, 0
    return np.array([*shape, *direction_of(longitude, latitude), *amplitudes])


def in_numpy(windows, line):
    """(sample, channel), in the first of the windows."""
    (f, fdot, braking), sampling = line[:3], windows.sampling
    t, binary = (
        sampling.times * SPAN.period,
        GalacticBinary(f, fdot, (1 + braking) * 11 / 3 * fdot**2 / f),
    )
    positions = SPAN.orbits.positions(t + DURATION / 2)
    track = binary.track(t + (positions.mean(axis=1) - SPAN.mean_position) @ line[DIRECTION])
    cycles = windows.centres[0] * sampling.times + fdot * DURATION**2 / 24
    response = antenna(track.f, positions, *sky_angles(line[DIRECTION])) @ line[AMPLITUDES].view(
        complex
    )
    carrier = (
        track.amplitude * np.exp(1j * (track.phase - 2 * np.pi * cycles)) * sampling.rows[:, -2]
    )
    return (
        response
        * carrier[:, None]
        * windows.gains[0]
        * STRAIN_UNIT
        * np.sqrt(SPAN.period / windows.size)
    )


def noise(rng):
    return (
        rng.standard_normal((SIZE, 4)).view(complex) * SPAN.sampling(SIZE).weights[:, None] ** 0.5
    )


@given(st.floats(0, 6.28), st.floats(-1.5, 1.5), st.integers(20_000, 700_000), st.floats(-1, 1))
def test_a_wave_is_numpys(device, longitude, latitude, half_centre, share):
    centre, windows = 2 * half_centre, windows_on(device, 1, 2 * half_centre, 1024)
    line = line_at(40 * share, longitude, latitude, 1e-16 * share * centre**3, centre)
    line[2] = share
    expected = in_numpy(windows, line)
    assert np.abs(windows.waves(line[None], 3)[0] - expected).max() < 1e-3 * np.abs(expected).max()


def test_overlapping_lines_are_fitted_together(any_device, rng):
    windows = windows_on(any_device, 2)
    truth = np.array([line_at(0.3, 4.7, -0.1), line_at(2.4, 4.5, -0.4, amplitudes=(0, 1, 0.5, 0))])
    weights = windows.sampling.weights[:, None]
    values = sum(in_numpy(windows, line)[:, :2] for line in truth) + noise(rng) / weights
    starts = np.array([[line_at(0.5, 4.72, -0.15), line_at(2.2, 4.48, -0.45)], truth])
    fits, misfits = windows.fit(np.array([values] * 2), scaled(starts, 0.0), 16)

    def misfit(lines):
        left = values - sum(in_numpy(windows, line)[:, :2] for line in lines)
        return (weights * np.abs(left) ** 2).sum() + windows[:1].penalty(lines[None])[0]

    assert misfits == pytest.approx([misfit(lines) for lines in fits], abs=0.3)
    assert misfits[0] == pytest.approx(misfits[1], abs=0.5) and misfits[0] < misfit(truth)

    # A step of one error in the second line's frequency, with all else held, costs 1.
    moved = fits[0].copy()
    step = windows.fisher(fits)[0, 13, 13] ** -0.5 / SPAN.period
    costs = [misfit(moved + np.outer([0, sign * step], np.eye(10)[0])) for sign in (-1, 0, 1)]
    assert np.diff(costs, 2)[0] / 2 == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("segments", [1, 4])
def test_a_scan_is_the_f_statistic(any_device, rng, segments):
    windows, line = windows_on(any_device), line_at(8, 1.0, 0.6)
    weights = windows.sampling.weights[:, None]
    values = weights * in_numpy(windows, line)[:, :2] + noise(rng)
    offsets = np.array([[0, 0, 0.3, 0, 1], [0, 0, 0, 0, -1], [0, 0, 0, 0, 1], [0, 9, 0, 0, 1]])
    start = line_at(0, 1.0, 0.6)
    sums, index, bins = windows.scan(values[None], start[None], Scan(offsets, segments, 32, 2))

    expected, units = 0, np.eye(4)[[0, 2]]
    basis = np.stack(
        [in_numpy(windows, line_at(8, 1.0, 0.6, amplitudes=a))[:, :2] for a in units], -1
    )
    for rows in np.split(np.arange(SIZE), segments):
        own, root = basis[rows].reshape(-1, 2), np.repeat(weights[rows], 2) ** 0.5
        directions = np.linalg.qr(own * root[:, None])[0]
        expected += np.linalg.norm(directions.conj().T @ (values[rows].ravel() / root)) ** 2
    assert (index[0, 1], bins[0, 1]) == (2, 8) and sums[0, 1] > 2 * sums[0, 0]
    assert sums[0, 1] == pytest.approx(expected, rel=0.06)


def test_a_burst_becomes_a_gap_and_noise_does_not(rng):
    present = SPAN.present(4096)
    series = rng.standard_normal((2, 8192)).view(complex) * np.sqrt(present)
    quiet = Band(SPAN, CENTRE, np.fft.fft(series, norm="ortho"), np.ones((3, 4096)))
    series[:, 3000:3020] *= 30
    cut = replace(quiet, spectrum=np.fft.fft(series, norm="ortho")).without_bursts()
    assert quiet.without_bursts().span is SPAN
    assert 0.95 < cut.span.share / SPAN.share < 1 and not cut.span.present(4096)[3000:3020].any()
    assert np.mean(np.abs(cut.spectrum) ** 2) == pytest.approx(2 * cut.span.share, rel=0.05)
