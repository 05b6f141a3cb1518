"""Filtering across gaps without leakage.

LISA's spectrum is steep and has nulls, so a gap's edge would ring through the whitened data.
Each gap is therefore filled with what minimises the whitened power, as in Zackay et al. (2021,
arXiv:1908.05644). That also continues whatever lies outside the band, which would otherwise break
off and leak in. The unknowns are the samples next to each edge and, further in, the knots of a
cubic spline. The series is taken in overlapping chunks, which makes each solution a small direct
one and keeps time and memory linear in the duration.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from raysearch.common import Array
from raysearch.common.threads import in_threads
from raysearch.conditioning.whitening import Whitening
from raysearch.formats.series import Series, runs
from raysearch.physics.constants import DAY

CHUNK = 24 * DAY
OVERLAP = 3 * DAY  # on each side: eight decay times of the narrowest notch
PADDING = OVERLAP / 8  # the gap that closes a chunk into a circle
EDGE = 240.0  # s inside each edge whose samples are unknowns
KNOTS = np.r_[80.0, 160, 240, 360, 540, 800, 1200:6000:500, 6000:12_000:1000]  # s inside each edge
MOST_UNKNOWNS = 4000  # in a chunk; the solution costs their cube
CROWDED_UNKNOWNS = 2000  # where a chunk must be split
RIDGE = 1e-12  # keeps the solution finite, though content outside the band costs nothing
BASELINE = 1500.0  # s of data that fix each end of the first guess, a straight line
MOST_THREADS = 8  # each holds a chunk and its matrix: up to 0.3 GB


def _remove_trend(values: Array, good: Array) -> None:
    """The spline would absorb a cubic too, but a steep one only as far as RIDGE allows."""
    x = np.linspace(-1, 1, len(good))
    known = np.flatnonzero(good)
    if len(known := known[:: len(known) // 4000 + 1]) > 100:
        trend = np.linalg.lstsq(np.vander(x[known], 4), values[:, known].T, rcond=1e-6)[0]
        values -= trend.T @ np.vander(x, 4).T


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


def _unknowns(good: Array, dt: float) -> tuple[Array, Array]:
    """The samples, and the knots."""
    reach, inside = max(round(EDGE / dt), 16), np.unique(np.rint(KNOTS / dt).astype(int))
    samples, knots = [np.empty(0, int)], [np.empty(0, int)]
    for a, b in runs(~good):
        samples.append(np.r_[a : min(a + reach, b), max(b - reach, a) : b])
        if b - a > 2 * reach:
            within = inside[inside < (b - a) / 2]
            knots.append(np.r_[a + within, (a + b) // 2, b - 1 - within])
    return np.unique(np.concatenate(samples)), np.unique(np.concatenate(knots))


def _chunks(series: Series) -> Iterator[tuple[slice, slice]]:
    """The samples that each chunk gives, and those that it takes.

    Where gaps crowd, chunk and overlap are halved. The gaps themselves then cut the ringing short.
    """
    n, unknown = len(series.good), np.sort(np.concatenate(_unknowns(series.good, series.dt)))

    def split(begin: int, end: int, overlap: int, most: int) -> Iterator[tuple[slice, slice]]:
        first, last = max(begin - overlap, 0), min(end + overlap, n)
        if np.ptp(unknown.searchsorted([first, last])) <= most or end - begin < CROWDED_UNKNOWNS:
            yield slice(begin, end), slice(first, last)
            return
        middle = (begin + end) // 2
        for half in ((begin, middle), (middle, end)):
            yield from split(*half, min(overlap, (middle - begin) // 4), CROWDED_UNKNOWNS)

    step = round(CHUNK / series.dt)
    for begin in range(0, n, step):
        yield from split(begin, min(begin + step, n), round(OVERLAP / series.dt), MOST_UNKNOWNS)


def whiten(
    series: Series, whitening: Whitening, earlier: tuple[Array, Array] | None = None
) -> Array:
    """(3, sample) float32 with a one-sided spectrum of 1 per Hz, and zero in the gaps.

    `earlier` is the result for the same series with fewer gaps, and its `good` samples. That result
    is then changed in place, only around the new gaps.
    """

    @lru_cache(2)
    def filters(size: int) -> tuple[Array, Array, Array]:
        """The filter; the spectra of a unit sample and a knot; their whitened correlations."""
        f = fft.rfftfreq(size, series.dt)
        transfer = whitening.filter(f) / series.droop(f)
        shapes = np.sin(np.pi * series.dt * np.maximum(f, f[1])) ** -np.array([[0], [4], [8]])
        correlations = fft.irfft(np.abs(transfer[:, None]) ** 2 * shapes, size)
        return transfer, shapes[:2], correlations.reshape(3, -1)

    def whiten_chunk(given: slice, taken: slice) -> None:
        count = taken.stop - taken.start
        size = fft.next_fast_len(count + round(PADDING / series.dt), real=True)
        transfer, shapes, correlations = filters(size)
        good = np.pad(series.good[taken], (0, size - count))
        values = np.pad(series.aet[:, taken], ((0, 0), (0, size - count)))
        _remove_trend(values, good)
        _bridge(values, good, series.dt)
        samples, knots = _unknowns(good, series.dt)
        at = np.r_[samples, knots].astype(np.int32)
        kind = np.repeat(np.array([0, 1], np.int32), [len(samples), len(knots)])
        pairs = np.abs(at[:, None] - at) + size * (kind[:, None] + kind)
        for channel, x in enumerate(values):
            matrix = correlations[channel][pairs]
            matrix[np.diag_indices_from(matrix)] *= 1 + RIDGE
            factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            spectrum, fill = fft.rfft(x) * transfer[channel], np.zeros((2, size))
            pull = fft.irfft(spectrum * np.conj(transfer[channel]) * shapes, size)[kind, at]
            fill[kind, at] = linalg.cho_solve(factor, pull, check_finite=False)
            spectrum -= (fft.rfft(fill) * shapes).sum(axis=0) * transfer[channel]
            white = fft.irfft(spectrum, size) * good
            out[channel, given] = white[given.start - taken.start : given.stop - taken.start]

    out, was_good = earlier or (np.zeros((3, len(series.good)), np.float32), None)
    chunks = [chunk for chunk in _chunks(series) if series.good[chunk[0]].any()]
    if was_good is not None:
        out *= series.good
        chunks = [chunk for chunk in chunks if (was_good[chunk[1]] != series.good[chunk[1]]).any()]
    in_threads(lambda chunk: whiten_chunk(*chunk), chunks, most=MOST_THREADS)
    return out
