"""Two-year tracks of eccentric binaries from lisa-leap: the input of check_eccentric.py.

    uv run --no-project --with lisa-leap python experiments/validation/make_eccentric.py leap.npz SEED COUNT

It integrates the post-Newtonian orbit, with all harmonics, and shares no code or series with
raysearch. Of the waveform seen face on, this keeps the smooth phase and amplitude of the dominant
harmonic, and that harmonic's share of the power.
"""

import sys

import numpy as np
from leap.Waveform_modeling import PN_waveform
from scipy.interpolate import CubicSpline

SOLAR_MASS, YEAR = 4.925490947641267e-6, 31_557_600.0
STEP, BLOCK = 5.0, 8192  # s between samples, and the samples that one point of a track averages


def track(mass, f, ratio, e):
    """Rows of time, phase and amplitude, and the share of the power."""
    heavier = mass * SOLAR_MASS * (1 + ratio) ** 0.2 / ratio**0.6
    t, plus, cross = PN_waveform.eccGW_waveform(
        f / 2, e, 2.02 * YEAR, heavier, ratio * heavier, 0, 0, 1e15, ts=STEP, verbose=False
    )[:3]
    count = len(t) // BLOCK * BLOCK
    t, wave = np.asarray(t)[:count], (np.asarray(plus) + 1j * np.asarray(cross))[:count]
    phase = np.abs(np.unwrap(np.angle(wave)))
    wave = np.abs(wave) * np.exp(1j * phase)
    window = np.hanning(BLOCK) / np.hanning(BLOCK).sum()
    times, smooth = (values.reshape(-1, BLOCK) @ window for values in (t, phase))
    steady = (wave * np.exp(-1j * CubicSpline(times, smooth)(t))).reshape(-1, BLOCK) @ window
    share = np.mean(np.abs(steady) ** 2) / np.mean(np.abs(wave) ** 2)
    return np.array([times, smooth + np.angle(steady), np.abs(steady / steady[0])]), share


def main(path, seed, count):
    rng, rows = np.random.default_rng(seed), []
    while len(rows) < count:
        mass, f = np.exp(rng.uniform(np.log([8, 0.007]), np.log([70, 0.0195])))
        if 5 / 256 * (mass * SOLAR_MASS) ** (-5 / 3) * (np.pi * f) ** (-8 / 3) > 2.5 * YEAR:
            binary = mass, f, rng.uniform(0.3, 1), rng.uniform(0.02, 0.098)
            rows.append((binary, *track(*binary)))
    binaries, tracks, shares = zip(*rows, strict=True)
    np.savez(path, binaries=binaries, tracks=tracks, shares=shares)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
