"""A family from outside the package: a binary whose third body swings it to and fro."""

from dataclasses import dataclass

import numpy as np
import pytest

from raysearch.conditioning.tranches import model_tranches
from raysearch.families.family import Angles, Family, Signal
from raysearch.physics.constants import DAY
from raysearch.physics.response import Track
from raysearch.search.fitting import fit_signal
from raysearch.statistic.reference import waveform
from raysearch.statistic.track import Remainder, subtract

SWING = 2 * np.pi / (50 * DAY)  # rad/s, of the outer orbit


@dataclass(frozen=True)
class SwungHarmonic:
    f: float
    fdot: float
    depth: float  # rad

    def track(self, t):
        swing = self.depth * np.exp(1j * SWING * t)
        phase = 2 * np.pi * (self.f * t + self.fdot * t**2 / 2) + swing.imag
        f = self.f + self.fdot * t + SWING * swing.real / (2 * np.pi)
        return Track(phase, f, self.fdot - SWING**2 * swing.imag / (2 * np.pi), np.ones_like(f))

    def time_at(self, f):
        return (f - self.f) / self.fdot


class Swung(Family):
    name, columns = "swung", ("f_in", "fdot", "depth")

    def harmonic(self, shape, number):
        return SwungHarmonic(*(number / 2 * value for value in shape))

    def slack(self, shapes):
        return shapes[:, 2:]


def test_a_new_family_is_fitted_and_subtracted(rng):
    truth = Signal(Swung(), (0.008, 5e-12, 2.0), Angles(2.0, 0.5, 0.7, 0.3), (2, 3))
    data = model_tranches(300 * DAY, 21_600).band(0.007, 0.013)
    for harmonic in truth.harmonics:
        y = waveform(data, harmonic, truth.angles, 81)
        data.spectra[y.where] += y.values
    data.spectra[...] *= 30 / np.linalg.norm(data.spectra)

    guess = Signal(truth.family, (0.008 + 4e-9, 5e-12, 1.6), Angles(2.01, -0.52), truth.numbers)
    fit = fit_signal(Remainder(data), guess, rng)
    assert Remainder(data).upsilon(guess) < 600 and fit.upsilon > 0.99 * 900
    assert fit.signal["depth"] == pytest.approx(2.0, abs=0.02)
    assert fit.signal.angles[:3] == pytest.approx(truth.angles[:3], abs=0.1)
    subtract(data, fit.signal)
    assert np.linalg.norm(data.spectra) ** 2 < 0.01 * 900
