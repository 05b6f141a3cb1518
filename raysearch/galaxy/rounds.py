"""Clean bands as jobs, in rounds. The bands of one round lie across the edges of the last's."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from raysearch.common import Array
from raysearch.formats.series import runs
from raysearch.galaxy.clean import blends, clean_band, is_within, noise_level
from raysearch.galaxy.excess import line_excess
from raysearch.galaxy.fit import Band, Fit
from raysearch.galaxy.lines import BAND, F, Span
from raysearch.galaxy.residual import Residual
from raysearch.jobs.job import Record, RunJobs, Worker

MOST_ROUNDS = 8
QUICK_ROUNDS = 2  # lines that lie across the edges are still there, so no fit is final
LEAST_CHANGE = 50.0  # the change of a band, in Υ, from which it is cleaned again


@dataclass(frozen=True, eq=False)
class BandJob:
    number: int  # of the round
    band: Band
    lines: Array  # that are known in it

    @property
    def key(self) -> str:
        known = hashlib.sha256(self.lines.tobytes()).hexdigest()[:12]
        f = 1e3 * self.band.first / self.band.sampling.span.period
        return f"Galactic binaries from {f:.5f} mHz in round {self.number + 1}, after {known}"

    @property
    def cost(self) -> float:
        return 0.05 + 0.02 * len(self.lines)

    def run(self, _: Worker) -> Record:
        return {"lines": clean_band(self.band, self.lines, self.number >= QUICK_ROUNDS).tolist()}


def _size(span: Span, f: float) -> int:
    """Of bands so wide that a line lies well within one, or within one halfway between."""
    return 2 ** int(np.ceil(np.log2(3 * span.widest(f) + 64)))


def _edges(span: Span, low: float, high: float) -> Iterator[int]:
    edge = int(low * span.period)
    while edge < high * span.period:
        yield edge
        edge += _size(span, edge / span.period)
    yield min(edge, int(1.005 * high * span.period))


def _around_leftovers(residual: Residual) -> Iterator[tuple[int, int]]:
    """Bands of twice the size. They hold a slow black hole binary whole, so that it is known."""
    (f, excess), span, end = line_excess(residual), residual.span, 0
    for middle in f[runs(excess > 0) - [0, 1]].mean(axis=1):
        size, at = _size(span, middle), int(middle * span.period)
        if end <= at - size and at + size <= residual.spectrum.shape[1]:
            yield at - size, (end := at + size)


def _round(
    residual: Residual, lines: Array, bands: list[tuple[int, int]], number: int, run: RunJobs
) -> Array:
    extent = residual.span.extent(lines)
    taken = [is_within(extent, first, end - first) for first, end in bands]
    jobs = [
        BandJob(number, residual.band(first, end - first), lines[own])
        for (first, end), own in zip(bands, taken, strict=True)
    ]
    done = run(jobs, f"Galactic binaries, round {number + 1} ({len(lines)} so far)")
    others = lines[~np.any(taken, axis=0)]
    lines = np.vstack([others, *(np.reshape(done[job.key]["lines"], (-1, 9)) for job in jobs)])
    residual.remove(lines := lines[np.argsort(lines[:, F], kind="stable")])
    return lines


def are_blended(residual: Residual, lines: Array) -> Array:
    span, blended = residual.span, np.zeros(len(lines), bool)
    extent, edges = span.extent(lines), np.array([*_edges(span, BAND[0], residual.top)])
    for first, end in (*pairwise(edges), *pairwise((edges[1:] + edges[:-1]) // 2)):
        if (own := is_within(extent, first, end - first)).sum() > 1:
            band = residual.band(first, end - first)
            fit = Fit(replace(band, values=band.values + band.signal(lines[own])), lines[own])
            blended[own] |= np.any(blends(fit, noise_level(fit)), axis=0)
    return blended


def find_lines(residual: Residual, ranges: Array, lines: Array, run: RunJobs) -> Array:
    """All those in the (range, 2) frequencies, from these guesses. They are left `remove`d."""
    span = residual.span
    before: dict[tuple[int, int], Array] = {}
    edges = np.array([*_edges(span, 0.99 * ranges.min(), min(1.01 * ranges.max(), residual.top))])
    starts, ends = span.period * ranges.T

    def is_due(first: int, end: int) -> bool:
        if end - first < 64 or not ((starts < end) & (ends > first)).any():
            return False
        now = residual.spectrum[:, first:end]
        change = (np.abs(now - before.get((first, end), np.inf)) ** 2).sum()
        return bool(change > LEAST_CHANGE * np.median(np.abs(now) ** 2) / np.log(4))

    for number in range(MOST_ROUNDS):
        own = (edges[1:] + edges[:-1]) // 2 if number % 2 else edges
        bands = [band for band in pairwise(own.tolist()) if is_due(*band)]
        bins = lines[:, F] * span.period
        for first, end in bands:
            if number >= QUICK_ROUNDS or not ((first < bins) & (bins < end)).any():
                before[first, end] = residual.spectrum[:, first:end].copy()
        if bands:
            lines = _round(residual, lines, bands, number, run)
    if bands := [band for band in _around_leftovers(residual) if is_due(*band)]:
        lines = _round(residual, lines, bands, MOST_ROUNDS, run)
    return lines
