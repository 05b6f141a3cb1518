"""The filter that turns TDI channels into unit white noise, and what it does to a signal."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from raysearch.common import Array
from raysearch.conditioning.spectrum import LONGEST_PIECE, SCATTER, Spectrum
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import tdi_factor

BAND = (4e-4, 0.1)  # Hz: the filter is zero outside, and fully open from 0.6 mHz
NOTCH = 5e-6  # Hz, half width at a null. Narrower keeps more signal, but rings for longer
DOUBLE_NOTCH = 6e-5  # Hz, where two factors of TDI vanish together
NEAR_NULL = 6e-4  # Hz: real noise does not vanish at a null, so here the estimate goes bin by bin
LEAST_T = 0.01  # T's noise is taken as at least this share of A's; below it T holds no signal
ANTI_ALIAS = 0.8  # share of the band above which a fall in power is taken as a filter
CONTRADICTED = 1.3  # T is weighted by its estimate where that exceeds the model this many times
FINEST = np.arange(1, int(BAND[1] * LONGEST_PIECE) + 1) / LONGEST_PIECE  # Hz: the bins of long data


def _ramp(x: Array) -> Array:
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


@dataclass(frozen=True, eq=False)
class Whitening:
    model: SangriaNoise
    generation: float
    dt: float  # s
    arm_spread: float  # rms over mean: unequal arms smear the nulls
    f: Array  # Hz, of the next two
    ratio: Array  # (3, frequency): the noise over the model, smooth
    excess: Array  # (3, frequency), 1/Hz: noise on top of that, near the nulls
    equal_nulls: bool = False  # as in `Series`

    @property
    def f_max(self) -> float:
        return min(BAND[1], 0.5 / self.dt)

    def _nulls(self, f: Array) -> tuple[Array, Array]:
        """The nearest null, as a multiple of c / 4L, and the distance from it in Hz."""
        spacing = 1 / (4 * self.model.arm)
        every = 1 if self.generation == 2 else 2
        order = every * np.maximum(np.rint(f / (every * spacing)), 1)
        return order, np.abs(f - order * spacing)

    def is_near_null(self, f: Array) -> Array:
        return self._nulls(f)[1] < NEAR_NULL

    def spectrum(self) -> tuple[Array, Array]:
        """Frequencies, and the (3, frequency) one-sided spectra that it whitens."""
        f = FINEST[(BAND[0] <= FINEST) & (self.f_max >= FINEST)]
        smooth = self.model.psd(f, self.generation) * self._on(f, self.ratio)
        return f, smooth + self._on(f, self.excess)

    def passband(self, f: Array) -> Array:
        """One, except at the ends of the band and in a narrow notch at each null."""
        order, distance = self._nulls(f)
        double = (order % 2 == 0) & (self.generation == 2)
        smear = self.arm_spread * order / (4 * self.model.arm)
        smear *= double | (not self.equal_nulls)
        x = (distance / np.maximum(np.where(double, DOUBLE_NOTCH, NOTCH), smear)) ** 2
        x = np.where(double, x**2, x)
        return x / (1 + x) * _ramp((f - BAND[0]) / 2e-4) * _ramp((1 - f / self.f_max) / 0.01)

    def _on(self, f: Array, values: Array) -> Array:
        return np.stack([np.interp(f, self.f, channel) for channel in values])

    def _reduced(self, f: Array) -> tuple[Array, Array]:
        """The noise over |tdi_factor|^2, and the floor that it is given."""
        reduced = self.model.reduced(f) * self._on(f, self.ratio)
        return reduced, np.outer([0, 0, LEAST_T], self.model.instrument(f)[0])

    def gain(self, f: Array) -> Array:
        """The whitened amplitude of a unit `antenna` response: (3, frequency), in sqrt(Hz)."""
        f = np.maximum(f, BAND[0] / 2)
        power = np.abs(tdi_factor(f, self.model.arm, self.generation)) ** 2 + 1e-100
        reduced = np.maximum(*self._reduced(f))
        return self.passband(f) / np.sqrt(reduced + self._on(f, self.excess) / power)

    def filter(self, f: Array) -> Array:
        """It also removes `tdi_factor`, phase and all, from the signal."""
        factor = tdi_factor(f, self.model.arm, self.generation)
        return self.gain(f) * np.conj(factor) / (np.abs(factor) ** 2 + 1e-100)

    def is_white(self, f: Array) -> Array:
        """(3, frequency): where the filtered noise should have unit power."""
        f = np.maximum(f, BAND[0] / 2)
        reduced, floor = self._reduced(f)
        return (reduced >= floor) & (self.passband(f) > 0.99) & (f < ANTI_ALIAS * self.f_max)

    def fitted(self, spectrum: Spectrum) -> "Whitening":
        """With the noise taken from the data."""
        expected = spectrum.expected(self.model, self.generation)
        near = self._nulls(spectrum.f)[1] < max(NEAR_NULL, 4 * spectrum.f[0])
        trusted = ~near & (spectrum.f > max(BAND[0], 3.5 * spectrum.f[0]))
        f = spectrum.f[trusted]
        raw = (spectrum.psd / expected)[:, trusted]
        edge = min(int(np.searchsorted(f, ANTI_ALIAS * self.f_max)), len(f) - 1)
        # A filter's cliff must not drag down the mean beside it.
        floor = np.median(raw[:, 3 * edge // 4 : edge + 1], axis=1, keepdims=True) / 2
        raw[:, edge:] = np.maximum(raw[:, edge:], floor)
        smooth = _smooth(raw, f / spectrum.f[0], spectrum.pieces)
        smooth[:, edge:] = np.maximum(smooth[:, edge:], smooth[:, edge, None])
        ratio = np.stack([np.interp(spectrum.f, f, channel) for channel in smooth])
        excess = spectrum.psd - ratio * expected
        significant = excess > 6 / np.sqrt(spectrum.pieces) * ratio * expected
        return replace(self, f=spectrum.f, ratio=ratio, excess=excess * (near & significant))

    def with_likeliest_foreground(self, spectrum: Spectrum) -> "Whitening":
        """Many simulations have none, and short data cannot show a knee that the model puts wrong."""
        band = (spectrum.f > max(1e-3, 3.5 * spectrum.f[0])) & (spectrum.f < 8e-3)

        def misfit(model: SangriaNoise) -> float:
            scatter = np.log(spectrum.ratio(model, self.generation)[:2, band] + 1e-300).var()
            return float(scatter) * (1 if model is self.model else 2)

        others = (replace(self.model, foreground_years=years) for years in (0, 2))
        return replace(self, model=min(self.model, *others, key=misfit)) if band.any() else self

    def with_measured_t(self, spectrum: Spectrum) -> "Whitening":
        """The model, except where the data show more noise in T or in the nulls."""
        fit = self.fitted(spectrum)
        ratio = np.ones_like(fit.ratio)
        blend = _ramp((fit.ratio[2] - CONTRADICTED) / (CONTRADICTED - 1) + 1)
        ratio[2] += blend * (fit.ratio[2] - 1)
        return replace(fit, ratio=ratio)


def _gaussian_means(values: Array, bins: Array, widths: Array) -> tuple[Array, Array]:
    """Around each bin, with its own width: each channel's mean, and the sum of its squared weights."""
    means, squares = np.empty_like(values), np.empty(len(bins))
    for own in np.array_split(np.arange(len(bins)), len(bins) // 64 + 1):
        reach = 9 * widths[own].max()  # weights beyond this are lost in rounding
        near = slice(*bins.searchsorted([bins[own[0]] - reach, bins[own[-1]] + reach]))
        weights = np.exp(-0.5 * ((bins[own, None] - bins[near]) / widths[own, None]) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        means[:, own], squares[own] = values[:, near] @ weights.T, (weights**2).sum(axis=1)
    return means, squares


def _smooth(ratio: Array, bins: Array, pieces: int) -> Array:
    """A running median, which passes over lines, then a mean over 3% of the frequency.

    With few pieces the mean widens, so that each value rests on a thousand or so. Narrower
    means then restore the features that stand clear of their own scatter.
    """
    narrow, wide = (ndimage.median_filter(ratio, size=(1, n), mode="nearest") for n in (9, 25))
    level = np.where(bins < 80, narrow, wide)  # the foreground's knee needs the narrow one
    left, smooth = np.log(level + 1e-300), np.zeros_like(level)
    least = min(2000 / pieces, len(bins) / 8)
    for width in least / 2 ** np.arange(max(np.log2(least), 1)):
        mean, squares = _gaussian_means(left, bins, np.maximum(0.03 * bins, width))
        if width < least:
            mean *= _ramp(np.abs(mean) / (SCATTER * np.sqrt(squares / pieces)) / 2 - 1.5)
        left, smooth = left - mean, smooth + mean
    return np.exp(smooth)


def model_whitening(model: SangriaNoise, generation: float, dt: float, spread: float) -> Whitening:
    return Whitening(model, generation, dt, spread, np.zeros(1), np.ones((3, 1)), np.zeros((3, 1)))
