"""The data's time-averaged spectrum, and how it compares with the noise model."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from raysearch.common import Array, DataError
from raysearch.formats.series import Series, runs
from raysearch.physics.noise import SangriaNoise

LONGEST_PIECE = 21_600.0  # s: resolves 46 µHz, enough for the foreground's knee and the nulls
SHORTEST_PIECE = 450.0  # s: what decimation leaves of 500, with room to spare
MOST_PIECES = 4000  # gives each bin to 2%
JUDGED_BAND = (1e-3, 0.045)  # Hz: where levels and TDI generations are told apart
FAR = 100.0  # a level this many times off the model's is taken for wrong units
SCATTER = 2.3  # of a mean of `Spectrum`'s ln power, times the root of its pieces and bins
TOP = 0.11  # Hz: nothing above this is kept


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Welch's estimate, with the median of the pieces so that glitches do not count."""

    f: Array  # Hz
    psd: Array  # (3, frequency), 1/Hz
    pieces: int
    window: Array
    dt: float

    def expected(self, model: SangriaNoise, generation: float) -> Array:
        """What `psd` would be if the model held: the window fills its nulls in."""
        fine, reach = 8, 4
        weights = np.abs(fft.fft(self.window, fine * len(self.window))) ** 2
        weights = np.roll(weights, fine * reach)[: 2 * fine * reach + 1]
        f = np.arange(1, fine * (len(self.f) + reach + 1)) * self.f[0] / fine
        psd = model.psd(np.maximum(f, 1e-4), generation)
        smoothed = ndimage.convolve1d(psd, weights / weights.sum())
        return smoothed[:, fine - 1 :: fine][:, : len(self.f)]

    def transforms(self, series: Series, count: int) -> Array:
        """(piece, channel, frequency): up to so many of the pieces, spread over the data."""
        size = len(self.window)
        starts = _piece_starts(runs(series.good), size)
        starts = starts[np.unique(np.linspace(0, len(starts) - 1, count).astype(int))]
        pieces = np.array([series.aet[:, start : start + size] for start in starts], float)
        return _transform(pieces, self.window)[..., : len(self.f)]

    def ratio(self, model: SangriaNoise, generation: float) -> Array:
        return self.psd / self.expected(model, generation)

    @property
    def judged(self) -> Array:
        low = max(JUDGED_BAND[0], 5 * self.f[0])
        return (self.f >= low) & (self.f <= min(JUDGED_BAND[1], 0.4 / self.dt))

    def level(self, model: SangriaNoise, generation: float) -> Array:
        """The typical power of A, E and T over the model's."""
        return np.median(self.ratio(model, generation)[:, self.judged], axis=1)

    def misfit(self, model: SangriaNoise, generation: float) -> float:
        """How far the shape in A and E is from the model's: a mean deviation in ln power."""
        log_ratio = np.log(self.ratio(model, generation)[:2, self.judged] + 1e-300)
        return float(np.abs(log_ratio - np.median(log_ratio)).mean())


def _piece_starts(stretches: Array, size: int) -> Array:
    starts = [np.arange(a, b - size + 1, size // 2) for a, b in stretches if b - a >= size]
    return np.concatenate(starts) if starts else np.empty(0, int)


def _transform(pieces: Array, window: Array) -> Array:
    return fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * window)[..., 1:]


def _periodogram(pieces: Array, window: Array, dt: float) -> Array:
    return np.abs(_transform(pieces, window)) ** 2 * (2 * dt / (window**2).sum())


def measure_spectrum(series: Series) -> Spectrum:
    """From the longest pieces without gaps that still hold a third of the data."""
    stretches, total = runs(series.good), int(series.good.sum())
    size = round(min(LONGEST_PIECE, series.duration / 3) / series.dt)
    shortest = round(SHORTEST_PIECE / series.dt)
    while len(starts := _piece_starts(stretches, size)) * size < max(2 * total / 3, 1):
        if size <= shortest:
            raise DataError(
                f"{series.origin}: most of the data lie between gaps less than "
                "500 s apart, too close to measure or whiten the noise"
            )
        size = max(size // 2, shortest)
    count = min(len(starts), MOST_PIECES)
    count -= 1 - count % 2  # the median of an odd number is one of them
    starts = starts[np.linspace(0, len(starts) - 1, count).astype(int)]
    window = np.sin(np.pi * np.arange(size) / size) ** 4  # leaks far less than Hann's
    f = fft.rfftfreq(size, series.dt)[1:]
    f = f[f <= TOP]
    psd = np.empty((3, len(f)))
    for channel, values in enumerate(series.aet):
        pieces = np.lib.stride_tricks.sliding_window_view(values, size)
        power = np.empty((len(f), count))
        for i in range(0, count, 64):
            block = _periodogram(pieces[starts[i : i + 64]], window, series.dt)
            power[:, i : i + 64] = block[:, : len(f)].T
        psd[channel] = np.median(power, axis=1, overwrite_input=True)
    # Right in its median over bins, which is how it is used, however few the pieces.
    spectrum = Spectrum(f, psd / np.log(2) / series.droop(f) ** 2, count, window, series.dt)
    if spectrum.judged.sum() < 8:
        raise DataError(f"{series.origin}: a cadence of {series.dt:g} s leaves too little band")
    return spectrum


def is_noise_free(series: Series, spectrum: Spectrum, model: SangriaNoise) -> bool:
    """Whether the data are far below the model, with their power in a few lines.

    Noise in the wrong units is as far below, but keeps its power spread over the band.
    """
    if spectrum.level(model, 2)[:2].max() > 1 / FAR:
        return False
    size = len(spectrum.window)
    starts = _piece_starts(runs(series.good), size)
    for start in starts[:: max(1, len(starts) // 8)]:
        power = _periodogram(series.aet[:2, start : start + size], spectrum.window, series.dt)
        whitened = (power[:, : len(spectrum.f)] / spectrum.expected(model, 2)[:2])[:, 8:]
        if np.median(whitened) <= 1e-4 * whitened.mean():
            return True
    return False
