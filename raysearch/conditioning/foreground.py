"""What is known of the Galaxy's lines in a data set, and what they cost a search."""

from dataclasses import dataclass, field

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.constants import DOPPLER, YEAR
from raysearch.physics.newtonian import newtonian_fdot

CROWDED = 0.1  # the mean `loss` of a tile


@dataclass(frozen=True, eq=False)
class Foreground:
    edges: Array = field(default_factory=lambda: np.zeros(2))  # Hz, of the bins of what follows
    # The share of the power that lines have; where they were subtracted, that which was weighted away.
    excess: Array = field(default_factory=lambda: np.zeros(1))
    # The share of a chirp that their fits take.
    absorbed: Array = field(default_factory=lambda: np.zeros(1))
    # At each edge, in Hz/s: a faint chirp that rises more slowly is subtracted as a line.
    slowest: Array = field(default_factory=lambda: np.zeros(2))
    cleaned: Array = field(default_factory=lambda: np.empty((0, 2)))  # ranges of frequency
    binaries: dict[str, Array] = field(default_factory=dict)  # those subtracted, as a table
    # The same as rows of galaxy/lines.py, where the data still run forwards.
    lines: Array = field(default_factory=lambda: np.empty((0, 10)))
    spectra: Array | None = None  # before and after that, over the model's

    def _integral(self, values: Array, low: Real, high: Real) -> Real:
        total = np.append(0, np.cumsum(values * np.diff(self.edges)))
        return np.interp(high, self.edges, total) - np.interp(low, self.edges, total)

    def _mean(self, values: Array, low: Real, high: Real) -> Real:
        return self._integral(values, low, high) / (high - low)

    def was_cleaned(self, f: Real) -> Real:
        f = np.asarray(f)[..., None]
        return ((self.cleaned[:, 0] <= f) & (f <= self.cleaned[:, 1])).any(axis=-1)

    def is_clean(self, low: float, high: float) -> bool:
        """Whether lines were sought here, and have gone."""
        high = min(high, self.edges[-1])
        sought = ((self.cleaned[:, 0] <= low) & (high <= self.cleaned[:, 1])).any()
        return bool(sought) and self._integral(self.excess, low, high) == 0

    def can_mimic(self, f: float, fdot: float, duration: float) -> bool:
        """Whether the lines that a cleaning leaves could pass for a chirp that starts like this.

        LISA's orbit sweeps each line through a band. A poor fit, or a few lines that are too faint
        to fit, leave power all over that band. Only a chirp that crosses more can be told from it.
        """
        sweep = 2 * DOPPLER * f * np.sin(np.pi * min(duration / YEAR, 0.5))
        return bool(fdot * duration < sweep and self.was_cleaned(f))

    def kept(self, low: Real, high: Real) -> Real:
        """The share of a chirp's amplitude that the fits of lines leave, between these frequencies."""
        return 1 - self._mean(self.absorbed, low, high)

    def loss(self, chirp_mass: tuple[float, float], f_in: tuple[float, float]) -> float:
        """The share of Υ₁ that the lines cost at the start of a track, averaged over a tile."""
        masses, f = (np.geomspace(*limits, 17)[1::2] for limits in (chirp_mass, f_in))
        slowest = np.interp(f, self.edges, self.slowest) * self.was_cleaned(f)
        is_slow = newtonian_fdot(masses[:, None], f) < slowest
        left = 1 - self._mean(self.absorbed + self.excess * (1 - self.absorbed), *f_in)
        return float(1 - left * (1 - is_slow.mean()))
