"""The whole band at full resolution, without the lines that are known so far."""

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.conditioning.whitening import Whitening
from raysearch.formats.series import Series
from raysearch.galaxy.band import Band
from raysearch.galaxy.lines import BAND, PADDING, Span, smooth_orbits
from raysearch.physics.response import tdi_factor

HEADROOM = 5e-4  # Hz kept above the lines, for what gaps spread there


def _exposure(series: Series) -> Array:
    edges = (np.flatnonzero(np.diff(series.good, prepend=False, append=False)) - 0.5) * series.dt
    return np.array([edges, np.cumsum(np.diff(edges, prepend=0) * (np.arange(len(edges)) % 2))])


class Residual(Band):
    def __init__(self, series: Series, white: Array, whitening: Whitening) -> None:
        self.series, self._whitening = series, whitening
        self._length = fft.next_fast_len(int(PADDING * len(series.good)) + 2, real=True)
        orbits = smooth_orbits(series.orbits, series.duration)
        span = Span(series.duration, self._length * series.dt, orbits, _exposure(series))
        self.top = min(BAND[1], 0.8 * whitening.f_max)
        size = min(fft.next_fast_len(int((self.top + HEADROOM) * span.period)), self._length // 2)
        self._f = np.arange(size) / span.period
        # From a plain transform: to unit noise, and to a time that begins with the padding.
        delay = np.exp(-1j * np.pi * self._f * (span.period - span.duration))
        self._unit = (2 * np.sqrt(series.dt / self._length) * delay).astype(np.complex64)
        self._data = np.stack([fft.rfft(own, self._length)[:size] for own in white])
        self._data = (self._data * self._unit).astype(np.complex64)
        gain = (whitening.gain(self._f) + 1e-10).astype(np.float32)
        super().__init__(span, 0, self._data[:2], gain)
        padded = 1 + 3 / 8 * (span.period / span.duration - 1)  # as lines fade out
        self.share = series.duty_cycle / padded  # of a line's power, that is in the data

    def remove(self, lines: Array) -> None:
        """From the data as they were."""
        self.spectrum = self._data[:2] - self.gapped(self.model(lines))

    def t_without(self, model: Array) -> Array:
        """As `spectrum`, for T, without a `model` of it."""
        return self._data[2] - self.gapped(model)

    def powers(self, lines: Array, channels: int = 3) -> Array:
        """The SNR² of each line, in the noise that the data were whitened by."""
        powers = np.empty(len(lines))
        for own, _, spectra in self.pieces(lines, channels=min(channels, 2 + self.series.has_t)):
            powers[own] = (np.abs(spectra) ** 2).sum(axis=(0, 2))
        return self.share * powers

    def series_without(self, model: Array) -> Array:
        """The samples of A, E and T as they were recorded, less a `model` of all three."""
        series, whitening, f = self.series, self._whitening, self._f
        factor = tdi_factor(f, whitening.model.arm, whitening.generation) * series.droop(f)
        aet = series.aet.copy()
        for channel in range(2 + series.has_t):
            spectrum = model[channel] * factor / self._unit / self.gain[channel]
            aet[channel] -= fft.irfft(spectrum, self._length)[: len(series.good)]
        return aet
