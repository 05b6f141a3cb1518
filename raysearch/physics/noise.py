"""The LDC "sangria" noise model: one-sided spectra of fractional frequency, in 1/Hz."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.physics.constants import ARM, C
from raysearch.physics.response import tdi_factor


@dataclass(frozen=True)
class SangriaNoise:
    foreground_years: float = 2.0  # of Galactic binaries resolved and removed; 0: no foreground
    arm: float = ARM  # s

    def instrument(self, f: Array) -> Array:
        """A, E and T over |tdi_factor|^2, which leaves no nulls. Shape (3, frequency)."""
        w = 2 * np.pi * f * self.arm
        mass = (2.4e-15 / (2 * np.pi * f * C)) ** 2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
        optics = (7.9e-12 * 2 * np.pi * f / C) ** 2 * (1 + (2e-3 / f) ** 4)
        a = 8 * (2 * (3 + 2 * np.cos(w) + np.cos(2 * w)) * mass + (2 + np.cos(w)) * optics)
        t = 32 * np.sin(w / 2) ** 2 * (optics + 4 * np.sin(w / 2) ** 2 * mass)
        return np.stack([a, a, t]) / w**2

    def foreground(self, f: Array) -> Array:
        """The Galaxy's part, in the same units. It adds nothing to T."""
        if self.foreground_years == 0:
            return np.zeros((3, len(f)))
        years = np.log10(self.foreground_years)
        bend = 10 ** (-0.223499956 * years - 2.70408439)
        knee = 10 ** (-0.360976122 * years - 2.37822436)
        strain = 1.28265531e-44 * f ** (-7 / 3) * np.exp(-((f / bend) ** 1.629667))
        return np.outer([3, 3, 0], strain * (1 + np.tanh((knee - f) / 4.81078093e-4)))

    def reduced(self, f: Array) -> Array:
        return self.instrument(f) + self.foreground(f)

    def psd(self, f: Array, generation: float = 2) -> Array:
        """The spectra of the TDI channels themselves."""
        return self.reduced(f) * np.abs(tdi_factor(f, self.arm, generation)) ** 2
