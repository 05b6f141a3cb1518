"""Filtering across gaps without leakage.

LISA's spectrum is steep and has nulls, so a gap's edge would ring through the whitened data.
The samples next to each edge are therefore chosen to minimise the whitened power, as in Zackay
et al. (2021, arXiv:1908.05644). The series is taken in overlapping chunks, which makes each
solution a small direct one and keeps time and memory linear in the duration.
"""

import numpy as np
from scipy import fft, interpolate, linalg

from raysearch.common import Array, DataError
from raysearch.conditioning.whitening import Whitening
from raysearch.formats.series import Series, runs
from raysearch.physics.constants import DAY

CHUNK = 24 * DAY
OVERLAP = 3 * DAY  # on each side: eight decay times of the narrowest notch
EDGE = 240.0  # s that are solved for inside each edge; the rest of a gap is a straight line
MOST_UNKNOWNS = 6000  # in a chunk; the solution costs their cube
BASELINE = 1500.0  # s of data that fix each end of that line
DRIFT_STEP = 3600.0  # s between the means that a drift is fitted to
DRIFT_STIFFNESS = 1.0  # of that spline: it follows periods over 6 h, far below the band


def _remove_drift(values: Array, good: Array, dt: float) -> None:
    """A drift lies below the band, but where a gap breaks it off, it would leak in."""
    index = np.arange(len(good))
    starts = index[:: round(DRIFT_STEP / dt)]
    counts = np.add.reduceat(good.astype(int), starts)
    used = counts > 0.3 * DRIFT_STEP / dt
    if used.sum() < 5:
        return
    at, *means = (
        np.add.reduceat(np.where(good, x, 0), starts)[used] / counts[used] for x in (index, *values)
    )
    for channel, mean in zip(values, means, strict=True):
        hours, weights = at * dt / DRIFT_STEP, (counts[used] / counts.max()) ** 2
        drift = interpolate.make_smoothing_spline(hours, mean, weights, DRIFT_STIFFNESS)
        channel[good] -= drift(index[good] * (dt / DRIFT_STEP))


def _bridge(values: Array, good: Array, dt: float) -> None:
    """Join the stretches of a circular chunk with lines, so that a drift leaves no step."""
    ends, levels = [], []
    for begin, end in runs(good):
        reach = min(round(BASELINE / dt), end - begin)
        weights = np.sin(np.pi * (np.arange(reach) + 0.5) / reach) ** 4
        ends += [begin, end - 1]
        levels += [values[:, a : a + reach] @ weights / weights.sum() for a in (begin, end - reach)]
    bad = np.flatnonzero(~good)
    for channel, level in zip(values, np.transpose(levels), strict=True):
        channel[bad] = np.interp(bad, ends, level, period=len(good))


def _unknowns(good: Array, series: Series) -> Array:
    gaps = runs(~good)
    for seconds in (EDGE, EDGE / 2):
        reach = max(round(seconds / series.dt), 16)
        if np.minimum(np.diff(gaps), 2 * reach).sum() <= MOST_UNKNOWNS:
            sides = [np.r_[a : min(a + reach, b), max(b - reach, a) : b] for a, b in gaps]
            return np.unique(np.concatenate(sides))
    raise DataError(
        f"{series.origin}: {len(gaps)} gaps within {len(good) * series.dt / DAY:.0f} days are "
        "more than can be filled; join neighbouring ones with gaps.file"
    )


def whiten(series: Series, whitening: Whitening) -> Array:
    """(3, sample) float32 with a one-sided spectrum of 1 per Hz, and zero in the gaps."""
    n = len(series.good)
    step, overlap = round(CHUNK / series.dt), round(OVERLAP / series.dt)
    size = fft.next_fast_len(min(n, step + 2 * overlap) + overlap // 8, real=True)
    transfer = whitening.filter(fft.rfftfreq(size, series.dt))
    weight = np.abs(transfer) ** 2
    correlation = fft.irfft(weight, size)
    out = np.zeros((3, n), np.float32)
    for begin in range(0, n, step):
        first, end = max(begin - overlap, 0), min(begin + step, n)
        count = min(end + overlap, n) - first
        good = np.pad(series.good[first : first + count], (0, size - count))
        if not good.any():
            continue
        values = np.pad(series.aet[:, first : first + count], ((0, 0), (0, size - count)))
        _remove_drift(values, good, series.dt)
        _bridge(values, good, series.dt)
        unknown = _unknowns(good, series)
        lags = np.abs(unknown[:, None] - unknown).astype(np.int32)
        for channel, x in enumerate(values):
            matrix = correlation[channel][lags]
            matrix[np.diag_indices_from(matrix)] *= 1 + 1e-10  # out-of-band content is free
            pull = fft.irfft(fft.rfft(x) * weight[channel], size)[unknown]
            factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            x[unknown] -= linalg.cho_solve(factor, pull)
            white = fft.irfft(fft.rfft(x) * transfer[channel], size) * good
            out[channel, begin:end] = white[begin - first : end - first]
    return out
