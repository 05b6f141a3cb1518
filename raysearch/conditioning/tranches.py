"""Whitened data cut into tranches and Fourier transformed: what the kernels hold resident."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import fft

from raysearch.common import Array
from raysearch.conditioning.mixing import INDEPENDENT, Mixing
from raysearch.conditioning.whitening import Whitening, model_whitening
from raysearch.formats.series import Series
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits, Orbits, ReversedOrbits

STRAIN_UNIT = 1e-22  # gains are per this amplitude, so that their squares fit in float32
PAPER_BINS = 21  # that Υ sums in each tranche
MARGIN = 48  # bins kept either side of a band, for the sums over bins
LEAST_SHARE = 0.02  # a tranche with less good data than this is left empty


@dataclass(frozen=True, eq=False)
class Tranches:
    """Noise has unit variance in the real and the imaginary part of every bin.

    A signal y(t) exp(i phase), with y the `antenna` response in units of STRAIN_UNIT, adds
    gain * y * K to a bin, where K is its Fourier kernel about the tranche's midpoint, of unit
    norm. `gain` is thus the weight of a tranche, bin and channel: gaps and loud noise lower it.
    """

    spectra: Array  # (tranche, bin, channel) complex64. The last bin is spare, and never summed
    gain: Array  # the same shape, float32
    first_bin: int
    length: float  # s
    f_max: float  # Hz: templates end here
    orbits: Orbits
    mixing: Mixing = INDEPENDENT  # which y goes through first, if the channels' noise is correlated

    @property
    def duration(self) -> float:
        return len(self.spectra) * self.length

    @property
    def times(self) -> Array:
        """The midpoints."""
        return (np.arange(len(self.spectra)) + 0.5) * self.length

    @cached_property
    def peaks(self) -> tuple[float, float]:
        """The largest real or imaginary part of the data, and the largest gain."""
        parts = self.spectra.view(np.float32)
        return float(max(parts.max(), -parts.min(), 1e-6)), float(max(self.gain.max(), 1e-30))

    def bins_for(self, low: float, high: float) -> range:
        """Those that tracks from `low` to `high` Hz need."""
        every = range(self.gain.shape[1])
        first = min(max(int(low * self.length) - MARGIN - self.first_bin, 0), len(every) - 4)
        return every[first : max(int(high * self.length) + MARGIN - self.first_bin, first + 4)]

    def band(self, low: float, high: float) -> "Tranches":
        """A copy with only those bins."""
        bins = self.bins_for(low, high)
        spectra, gain = (a[:, bins.start : bins.stop].copy() for a in (self.spectra, self.gain))
        return replace(self, spectra=spectra, gain=gain, first_bin=self.first_bin + bins.start)

    def redrawn(self, rng: np.random.Generator) -> "Tranches":
        """Fresh Gaussian noise with the same gaps and weights."""
        parts = rng.standard_normal((*self.gain.shape[:2], 6), np.float32)
        return replace(self, spectra=parts.view(np.complex64))

    def reversed(self) -> "Tranches":
        """A copy that runs backwards in time, and LISA with it: a steady line is still a source's.

        Each tranche is transformed about its midpoint, so reversing it conjugates its bins.
        """
        return replace(
            self,
            spectra=self.spectra[::-1].conj(),
            gain=self.gain[::-1].copy(),
            orbits=ReversedOrbits(self.orbits, self.duration),
            mixing=Mixing(self.mixing.table[::-1].conj()),
        )


def tranche_size(seconds: float, dt: float) -> int:
    return max(round(seconds / dt), 2)


def _bin_gains(whitening: Whitening, length: float, n_bins: int) -> Array:
    fine = (np.arange(n_bins)[:, None] + (np.arange(16) - 7.5) / 16) / length
    gain = whitening.gain(fine.ravel()).reshape(3, n_bins, 16).mean(axis=-1).T
    return (gain * np.sqrt(length) * STRAIN_UNIT).astype(np.float32)


def model_tranches(duration: float, length: float) -> Tranches:
    """Zeros with the weights of the noise model, as read-only views: take a `band` to fill."""
    whitening = model_whitening(SangriaNoise(), 2, 5.0, 0.0)
    gain = _bin_gains(whitening, length, int(whitening.f_max * length) + 3)
    gain = np.broadcast_to(gain, (round(duration / length), *gain.shape))
    zeros = np.broadcast_to(np.complex64(0), gain.shape)
    return Tranches(zeros, gain, 0, length, whitening.f_max, AnalyticOrbits())


def _window_excess(window: Array) -> float:
    """What a window adds to the noise in Υ, on average: 2% for the paper's, and 0 for none.

    A template cut to PAPER_BINS is weak at a tranche's ends, just where the window is.
    """
    bins = np.arange(PAPER_BINS) - PAPER_BINS // 2
    waves = np.exp(2j * np.pi * np.outer(bins, np.linspace(-0.5, 0.5, len(window), False)))
    weights = np.abs(np.sinc(bins - np.linspace(-0.5, 0.5, 16, False)[:, None]) @ waves) ** 2
    return float(np.mean(weights @ window**2 / weights.sum(axis=1)) / np.mean(window**2) - 1)


def cut_tranches(
    white: Array,
    series: Series,
    whitening: Whitening,
    seconds: float,
    *,
    tukey: float = 0.0,
    drop: bool = False,
) -> Tranches:
    """Whitened data need no window; `tukey` applies the paper's all the same."""
    size = tranche_size(seconds, series.dt)
    length, count = size * series.dt, -(-white.shape[1] // size)
    kept = min(int(whitening.f_max * length) + 1, size // 2 + 1)
    window = np.ones(size, np.float32)
    if tukey:  # only then, since scipy.signal takes a second to import
        window *= scipy.signal.windows.tukey(size, tukey, sym=False)
    gain, excess = _bin_gains(whitening, length, kept), _window_excess(window)
    about_midpoint = np.where(np.arange(kept) % 2, -1, 1).astype(np.float32)

    spectra = np.zeros((count, kept + 2, 3), np.complex64)
    gains = np.zeros((count, kept + 2, 3), np.float32)
    for first in range(0, count, 128):
        rows = slice(first, first + 128)
        samples = slice(first * size, (first + 128) * size)
        padding = -len(series.good[samples]) % size
        good = np.pad(series.good[samples], (0, padding)).reshape(-1, size)
        values = np.pad(white[:, samples], ((0, 0), (0, padding))).reshape(3, -1, size)
        share, power = good @ window / size, good @ window**2 / size * (1 + excess)
        used = good.all(axis=1) if drop else share >= LEAST_SHARE
        scale = np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=used)
        bins = fft.rfft(values * window)[..., :kept] * about_midpoint
        bins *= (2 * series.dt / np.sqrt(length) * scale[:, None]).astype(np.float32)
        spectra[rows, :kept] = np.moveaxis(bins, 0, -1)
        gains[rows, :kept] = (share * scale)[:, None, None] * gain
    return Tranches(spectra, gains, 0, length, whitening.f_max, series.orbits)
