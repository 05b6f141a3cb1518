"""Find short bursts of excess power in whitened data."""

import numpy as np
from scipy import fft, ndimage, special

from raysearch.common import Array
from raysearch.formats.series import Series, runs

WINDOWS = (160.0, 1280.0)  # s: one for sharp glitches, one for slow ones
FALSE_ALARM = 1e-9  # for each band of each window: under 0.01 false gates in two years
RINGING = 1e-2  # a loud glitch rings at the nulls; within a day of it only this share counts
SPIKE_RINGING = 0.5  # the same for a bad sample, which has not passed through the nulls of TDI
LONG_RINGING = 0.05  # share of the data: gates over this much are taken for that
BLOCK = 4096  # windows at a time


def _band_power(white: Array, size: int, top: int) -> tuple[Array, Array]:
    """Power in octave bands of half-overlapping windows, (3, window, band), and their bins."""
    edges = np.unique(np.minimum(2 ** np.arange(top.bit_length() + 1) - 1, top))
    taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
    frames = np.lib.stride_tricks.sliding_window_view(white, size, axis=1)[:, :: size // 2]
    spectra = (fft.rfft(frames[:, i : i + BLOCK] * taper) for i in range(0, frames.shape[1], BLOCK))
    power = [np.add.reduceat(np.abs(s[..., 1 : top + 1]) ** 2, edges[:-1], -1) for s in spectra]
    return np.concatenate(power, axis=1), np.diff(edges)


def _excess(white: Array, series: Series, size: int, f_max: float) -> Array:
    """For each window, its loudest band of A and E over the threshold of that band."""
    power, bins = _band_power(white[:2], size, max(int(f_max * size * series.dt) - 1, 1))
    whole = np.all(np.lib.stride_tricks.sliding_window_view(series.good, size)[:: size // 2], 1)
    excess = np.zeros(power.shape[1])
    # The level is taken week by week, since the foreground swings and the instrument drifts.
    weeks = max(1, round(series.duration / 6e5))
    dof = 4 * np.maximum(bins / 1.5, 1)  # the taper ties neighbouring bins together
    threshold = special.chdtri(dof, FALSE_ALARM) / special.chdtri(dof, 0.5)
    for week in np.array_split(np.arange(len(excess)), weeks):
        if whole[week].sum() >= 8:
            part = power[:, week]
            summed = (part / np.median(part[:, whole[week]], axis=1, keepdims=True)).sum(axis=0)
            excess[week] = (summed / np.median(summed[whole[week]], axis=0) / threshold).max(axis=1)
    return excess


def find_glitches(white: Array, series: Series, f_max: float, *, sparing: bool) -> Array:
    """(glitch, 2): intervals to gate, in seconds from the first sample.

    Only the core of a very loud glitch is returned. Gate it, whiten again and look again.
    With `sparing`, gates that would take much of the data are cut down to the loudest cores.
    """
    hops = [max(round(seconds / series.dt / 2), 4) for seconds in WINDOWS]
    excesses = {hop: _excess(white, series, 2 * hop, f_max) for hop in hops}
    for share in (RINGING, SPIKE_RINGING):
        found = np.empty((0, 2))
        for hop, excess in excesses.items():
            nearby = ndimage.maximum_filter1d(excess, round(2 * 86400 / (hop * series.dt)))
            loud = runs(excess > np.maximum(1, share * nearby))
            found = np.vstack([found, (loud + np.array([-0.5, 1.5])) * hop * series.dt])
        if not sparing or np.diff(found).sum() < LONG_RINGING * series.duration:
            break
    return found
