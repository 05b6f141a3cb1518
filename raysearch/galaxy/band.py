"""A stretch of the whitened spectrum at full resolution, from which lines are subtracted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from raysearch.common import Array
from raysearch.device.base import Device
from raysearch.device.cpu import HOST
from raysearch.galaxy.lines import Span
from raysearch.galaxy.windows import SMALLEST, Windows, power_of_two
from raysearch.physics.constants import DAY

TAILS = 96  # bins either side of a line, in which its spectrum fades out
MOST_SAMPLES = 1 << 19  # in the windows of one launch
# A block of so many samples is a burst if it has so many times the median power of the time around it.
BLOCK, BURST, USUAL_TIME, USUAL_BLOCKS = 32, 3.0, 30 * DAY, 21


@dataclass(eq=False)
class Band:
    """Its time begins with the padding. Without gaps, its noise has unit variance in each part."""

    span: Span
    first: int  # bin
    spectrum: Array  # (channel, bin) complex64, of A and E
    gain: Array  # (channel, bin), of A, E and T: as `Whitening.gain`

    @property
    def size(self) -> int:
        return self.spectrum.shape[1]

    def part(self, first: int, size: int) -> "Band":
        """A copy of these bins, as far as it has them."""
        begin = max(first - self.first, 0)
        bins = slice(begin, max(first + size - self.first, begin))
        return Band(
            self.span, self.first + begin, self.spectrum[:, bins].copy(), self.gain[:, bins]
        )

    def copy(self) -> "Band":
        return self.part(self.first, self.size)

    @cached_property
    def _present(self) -> Array:
        return self.span.present(fft.next_fast_len(self.size)).astype(np.float32)

    def gapped(self, spectrum: Array) -> Array:
        """What the data hold of a whitened signal. Gaps spread each line far beyond its own bins."""
        series = fft.ifft(spectrum.astype(np.complex64), len(self._present))
        return fft.fft(series * self._present, overwrite_x=True)[..., : self.size]

    def without_bursts(self) -> "Band":
        """A copy in which passing signals, such as massive binaries, are gaps."""
        span, present = self.span, self._present
        series, starts = fft.ifft(self.spectrum, len(present)), np.arange(0, len(present), BLOCK)
        power, held = (np.add.reduceat(x, starts) for x in ((np.abs(series) ** 2).sum(0), present))
        full = np.flatnonzero(held > BLOCK / 8)
        around = max(int(len(starts) * USUAL_TIME / span.period), USUAL_BLOCKS)
        levels = ndimage.median_filter(power[full] / held[full], around, mode="mirror")
        is_loud = np.zeros(len(starts), bool)
        is_loud[full] = power[full] > BURST * levels * np.maximum(held[full], BLOCK / 2)
        if not is_loud.any():
            return self.copy()
        kept = ~ndimage.maximum_filter1d(is_loud, 3).repeat(BLOCK)[: len(present)]
        so_far = np.append(0, np.cumsum(present * kept, dtype=float)) * span.period / len(present)
        span = Span(
            span.duration, span.period, span.orbits, np.array([span.edges(len(kept)), so_far])
        )
        return Band(span, self.first, fft.fft(series * kept)[:, : self.size], self.gain)

    def windows(self, device: Device, middles: Array, size: int) -> Windows:
        centres = 2 * np.rint(middles / 2).astype(int)
        gains = self.gain.take(centres - self.first, axis=1, mode="clip").T.astype(float)
        return Windows(device, self.span, size, centres, gains)

    def covering(
        self, device: Device, low: Array, high: Array, kinds: Array | int = 0
    ) -> Iterator[tuple[Array, Windows]]:
        """Windows that hold these ranges of bins, in batches of one size and kind, with their indices."""
        sizes = power_of_two(np.maximum(high - low, SMALLEST))
        for key in np.unique(sizes + kinds):
            alike = np.flatnonzero(sizes + kinds == key)
            size = int(sizes[alike[0]])
            for own in np.array_split(alike, -(-len(alike) * size // MOST_SAMPLES)):
                yield own, self.windows(device, (low[own] + high[own]) / 2, size)

    def values_in(self, windows: Windows) -> Array:
        """(window, sample, channel). Bins beyond the band count as zeros."""
        bins = windows.bins - self.first
        spectra = self.spectrum.T.take(bins, axis=0, mode="clip")
        spectra[(bins < 0) | (bins >= self.size)] = 0
        return fft.ifft(spectra, axis=1, norm="ortho", overwrite_x=True)

    def pieces(self, lines: Array, device: Device = HOST, channels: int = 3) -> Iterator[tuple]:
        """In batches: the indices of some lines, their bins in the band as (line, frequency), and
        their whitened spectra there without gaps, as (channel, line, frequency)."""
        low, high = self.span.extent(lines)
        for own, windows in self.covering(device, low - TAILS, high + TAILS):
            unit = 1 / windows.gains.max()  # so that the squares fit in float32
            level = replace(windows, gains=np.ones_like(windows.gains) / unit)
            spectra = fft.fft(level.waves(lines[own], channels), axis=1, norm="ortho")
            bins = windows.bins - self.first
            inside = np.clip(bins, 0, self.size - 1)
            gains = self.gain[:channels, inside] * (np.float32(unit) * (bins == inside))
            yield own, inside, np.moveaxis(spectra, -1, 0) * gains

    def model(self, lines: Array, device: Device = HOST, channels: int = 2) -> Array:
        """(channel, bin): the whitened spectrum of these lines, without gaps."""
        total = np.zeros((channels, self.size), np.complex64)
        for _, bins, spectra in self.pieces(lines, device, channels):
            for channel, spectrum in zip(total, spectra, strict=True):
                np.add.at(channel, bins.ravel(), spectrum.ravel())
        return total
