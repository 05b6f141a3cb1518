"""The whole band at full resolution, without the lines that are known so far."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.conditioning.whitening import Whitening
from raysearch.formats.series import Series
from raysearch.galaxy.fit import Band
from raysearch.galaxy.lines import BAND, F, Sampling, Span
from raysearch.physics.response import tdi_factor

PADDING = 1.06
TAILS = 128  # bins either side of a line, in which it fades out
HEADROOM = 5e-4  # Hz kept above the lines, for what gaps spread there


class Residual:
    """`spectrum` is of A and E. Without gaps, its noise has unit variance in each part."""

    def __init__(self, series: Series, white: Array, whitening: Whitening) -> None:
        self.series, self._whitening = series, whitening
        self._length = fft.next_fast_len(int(PADDING * len(series.good)) + 2, real=True)
        self.span = Span.of(series.duration, self._length * series.dt, series.orbits)
        self.top = min(BAND[1], 0.8 * whitening.f_max)
        self._size = min(
            fft.next_fast_len(int((self.top + HEADROOM) * self.span.period)), self._length // 2
        )
        self._unit = 2 * np.sqrt(series.dt / self._length)
        spectra = [fft.rfft(channel, self._length)[: self._size] for channel in white]
        self._data = np.stack(spectra) * np.float32(self._unit)
        self.spectrum = self._data[:2]
        padded = 1 + 3 / 8 * (self.span.period / self.span.duration - 1)  # as lines fade out
        self.share = series.duty_cycle / padded  # of a line's power, that is in the data
        edges = np.flatnonzero(np.diff(series.good, prepend=False, append=False))
        self._edges = (edges - 0.5) * series.dt
        self._pieces: dict[bytes, tuple[int, Array]] = {}
        self.sampling = cache(lambda size: Sampling(self.span, size))

    def present(self, size: int) -> Array:
        """The share that is no gap, of the time around each of so many samples."""
        lengths = np.diff(self._edges, prepend=0) * (np.arange(len(self._edges)) % 2)
        step = self.span.period / size
        so_far = np.interp((np.arange(size + 1) - 0.5) * step, self._edges, np.cumsum(lengths))
        return np.diff(so_far) / step

    @cached_property
    def _window(self) -> Array:
        return self.present(self._size).astype(np.float32)

    def gapped(self, spectrum: Array) -> Array:
        """What the data hold of a whitened signal. Gaps spread each line far beyond its own band."""
        return fft.fft(fft.ifft(spectrum.astype(np.complex64)) * self._window)

    @cached_property
    def gain(self) -> Array:
        return self._whitening.gain(np.arange(self._size) / self.span.period) + 1e-30

    def band(self, first: int, size: int) -> Band:
        gain = self.gain[:2, first + size // 2]
        level = gain[:, None] / self.gain[:2, first : first + size]
        values = fft.ifft(self.spectrum[:, first : first + size] * level, norm="ortho")
        return Band(Sampling(self.span, size), first, values, self.present(size), gain)

    def pieces(self, lines: Array) -> Iterator[tuple[int, Array]]:
        """Each line's first bin, and its spectrum from there in A, E and T, before the gain."""
        new = np.array([line for line in lines if line.tobytes() not in self._pieces])
        new = new.reshape(-1, 9)
        sizes = 2 ** np.ceil(np.log2(np.ptp(self.span.extent(new), axis=0) + 2 * TAILS)).astype(int)
        for size in np.unique(sizes).tolist():
            own = new[sizes == size]
            for batch in np.array_split(own, -(-len(own) * size // 2**17)):
                first = np.rint(batch[:, F] * self.span.period - size / 2).astype(int)
                spectra = fft.fft(self.sampling(size).signals(batch, first[:, None]), norm="ortho")
                for line, at, spectrum in zip(batch, first, spectra, strict=True):
                    piece = max(at, 0), spectrum[:, max(-at, 0) : max(self._size - at, 0)]
                    self._pieces[line.tobytes()] = piece
        return (self._pieces[line.tobytes()] for line in lines)

    def model(self, lines: Array) -> Array:
        total = np.zeros((3, self._size), complex)
        for first, spectrum in self.pieces(lines):
            total[:, first : first + spectrum.shape[1]] += spectrum
        return total

    def remove(self, lines: Array) -> None:
        """From the data as they were."""
        self.spectrum = self._data[:2] - self.gapped(self.model(lines)[:2] * self.gain[:2])
        self._pieces = {line.tobytes(): self._pieces[line.tobytes()] for line in lines}

    def t_without(self, lines: Array) -> Array:
        """As `spectrum`, for T."""
        return self._data[2] - self.gapped(self.model(lines)[2] * self.gain[2])

    def series_without(self, model: Array) -> Array:
        """The samples of A, E and T as they were recorded, less a `model`."""
        series, whitening = self.series, self._whitening
        f = np.arange(self._size) / self.span.period
        factor = tdi_factor(f, whitening.model.arm, whitening.generation) * series.droop(f)
        aet = series.aet.copy()
        for channel in range(2 + series.has_t):
            signal = fft.irfft(model[channel] * factor / self._unit, self._length)
            aet[channel] -= signal[: len(series.good)]
        return aet
