"""Whitened data cut into tranches and Fourier transformed: what the kernels hold resident."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy import fft, ndimage

from raysearch.common import Array
from raysearch.conditioning.whitening import Whitening, model_whitening
from raysearch.formats.series import Series
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits, Orbits

STRAIN_UNIT = 1e-22  # gains are per this amplitude, so that their squares fit in float32
PAPER_BINS = 21  # that Υ sums in each tranche
MARGIN = 48  # bins kept either side of a band, for the sums over bins
LEAST_SHARE = 0.02  # a tranche with less good data than this is left empty
SAMPLES = 2000  # powers averaged for each value of the changing noise level: 2% error
CLIP = 7.0  # times the mean: a louder bin is a line, and must not set the level
STEADY = 48, 1.8  # so is a bin whose mean over this many tranches is this far above the others
SKIRT = 3  # bins either side of a line that are left out with it
LOUD = 15.0  # times the bins around it: such a line's skirts reach further
FELT = 0.03  # share of the noise from which they count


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
    window = scipy.signal.windows.tukey(size, tukey, sym=False).astype(np.float32)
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


def follow_noise(tranches: Tranches, whitening: Whitening) -> None:
    """Rescale data and weights, in place, by the noise level as it changes over the weeks.

    The level is measured in bands a fifth of their frequency wide, each averaged over as short
    a time as gives SAMPLES powers, and interpolated between the bands.
    """
    count, n_bins = tranches.gain.shape[:2]
    bins = np.arange(n_bins) + tranches.first_bin
    for channel, is_white in enumerate(whitening.is_white(bins / tranches.length)):
        chosen = np.flatnonzero(is_white)
        present = tranches.gain[:, chosen[:1], channel].any(axis=1).astype(float)
        if present.sum() * len(chosen) < SAMPLES:
            continue
        least = max(6, SAMPLES / present.sum())
        edges, last = [0], len(chosen) - least
        while (end := edges[-1] + int(max(least, 0.2 * bins[chosen[edges[-1]]]))) <= last:
            edges.append(end)
        bands = np.split(chosen, edges[1:])
        power = _without_skirts(np.abs(tranches.spectra[..., channel]) ** 2 / 2)
        levels = [_level(power[:, band], present) for band in bands]
        centres = [band.mean() for band in bands]
        blend = np.stack([np.interp(np.arange(n_bins), centres, e) for e in np.eye(len(bands))])
        amplitude = np.transpose(levels).astype(np.float32) ** -0.5
        for first in range(0, count, 512):
            scale = amplitude[first : first + 512] @ blend.astype(np.float32)
            tranches.spectra[first : first + 512, :, channel] *= scale
            tranches.gain[first : first + 512, :, channel] *= scale


def _without_skirts(power: Array) -> Array:
    """Where a loud line leaks into (tranche, bin) powers, they are set to the mean level of 1."""
    offsets = np.arange(1 - power.shape[1], power.shape[1])
    leak = (np.pi * np.maximum(np.abs(offsets), 1)) ** -2
    for row in np.flatnonzero(power.max(axis=1) > LOUD):
        around = np.maximum(ndimage.median_filter(power[row], 41), 1)
        lines = np.where(power[row] > LOUD * around, power[row], 0)
        power[row, np.convolve(leak, lines, "valid") > FELT] = 1
    return power


def _level(power: Array, present: Array) -> Array:
    """The mean of (tranche, bin) powers without lines, smoothed over the tranches with data."""
    width = min(SAMPLES / power.shape[1] / np.sqrt(4 * np.pi), len(power))

    def mean(values: Array, kept: Array) -> Array:
        sums = [(values * kept).sum(axis=1), kept.sum(axis=1)] * present
        total, count = ndimage.gaussian_filter1d(sums, width, mode="constant")
        return np.maximum((total + 1e-9) / (count + 1e-9), 1e-3)

    # Clipping finds the level from any start. Then lines can be told, and left out altogether.
    level, tail = np.ones(len(power)), np.exp(-CLIP)
    for _ in range(4):
        level = mean(np.minimum(power, CLIP * level[:, None]) / (1 - tail), np.ones_like(power))
    steady = ndimage.uniform_filter1d(power, STEADY[0], axis=0)
    lines = steady > STEADY[1] * np.median(steady, axis=1, keepdims=True)
    lines = ndimage.maximum_filter1d(lines | (power > CLIP * level[:, None]), 2 * SKIRT + 1)
    kept = np.where(lines, 1e-6, 1)  # not zero, in case a band holds nothing else
    return mean(np.minimum(power, CLIP * level[:, None]) / (1 - CLIP * tail / (1 - tail)), kept)
