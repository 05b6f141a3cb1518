"""Clean bands as jobs, in rounds. The bands of one round lie across the edges of the last's."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.galaxy.band import Band
from raysearch.galaxy.clean import NEW, RESCAN, Cleaning, Terms
from raysearch.galaxy.lines import COLUMNS, NO_LINES, F, Span, is_chirp
from raysearch.galaxy.residual import Residual
from raysearch.jobs.job import Record, RunJobs, Worker, digest

ROUNDS = 3
BINS, WIDTHS = 16384, 32  # of a job's band: so many bins, or lines' widths if that is more,
WIDEST = 0.15  # but at most this share of its frequency, so that one grid serves it all
BEYOND = 512  # bins that a job reads beyond those that it cleans: chirps and gaps reach so far
RARER = 10.0  # the χ² by which a chirp must beat the lines that could replace it


@dataclass(frozen=True, eq=False)
class BandJob:
    """It gives the lines from bin `first` to `end`, and fits those just outside as well."""

    number: int  # of the round
    first: int
    end: int
    band: Band
    lines: Array  # that are known in it
    changed: Array  # as in `Cleaning`

    @property
    def key(self) -> str:
        low, high = (1e3 * edge / self.band.span.period for edge in (self.first, self.end))
        place = f"from {low:.5f} to {high:.5f} mHz in round {self.number + 1}"
        return f"Galactic binaries {place}, after {digest(self.lines)}"

    @property
    def cost(self) -> float:
        return 0.2 + 0.01 * len(self.lines)

    def run(self, worker: Worker) -> Record:
        band = self.band.without_bursts()
        extra = band.span.overlapping(self.end / band.span.period)
        first, end = max(self.first - extra, self.first // 2), self.end + extra
        cleaning = Cleaning(worker.device, band, first, end, self.lines, self.changed)
        fits = cleaning.run()
        for chirp in fits[is_chirp(fits)]:
            _try_as_lines(cleaning, chirp)
        lines = cleaning.lines
        return {"lines": lines[_within(lines, band.span, self.first, self.end)].tolist()}


def _try_as_lines(cleaning: Cleaning, chirp: Array) -> None:
    """A chirp can be the best single fit to a few lines, from which no one move leads away."""
    span = cleaning.band.span
    low, high = span.extent(chirp).astype(int).tolist()
    band = cleaning.band.part(low - BEYOND, high - low + 2 * BEYOND)
    near = np.flatnonzero(_within(cleaning.lines, span, band.first, band.first + band.size))
    level = cleaning.judge.levels_at(low)
    unchanged, terms = np.zeros(band.size), Terms(level, only_lines=True)
    trial = Cleaning(cleaning.device, band, low, high, cleaning.lines[near], unchanged, terms)
    trial.exchange(np.flatnonzero((trial.lines == chirp).all(axis=1)), NO_LINES)
    trial.run()
    if trial.profit() > -RARER:
        cleaning.exchange(near, trial.lines)


def _within(lines: Array, span: Span, first: int, end: int) -> Array:
    return (first <= lines[:, F] * span.period) & (lines[:, F] * span.period < end)


def _edges(span: Span, low: float, high: float, shifted: bool) -> list[int]:
    """Of bands that cover these frequencies."""
    edges, end = [int(low * span.period)], int(high * span.period) + 1
    while edges[-1] < end:
        width = span.widest(edges[-1] / span.period)
        size = max(min(max(BINS, WIDTHS * width), WIDEST * edges[-1]), 4 * width)
        edges.append(min(edges[-1] + int(size / (1 + (shifted and len(edges) == 1))), end))
    return edges


def _job(
    number: int, first: int, end: int, residual: Band, lines: Array, changed: Array
) -> BandJob:
    beyond = 2 * residual.span.overlapping(end / residual.span.period) + BEYOND
    band = residual.part(first - beyond, fft.next_fast_len(end - first + 2 * beyond))
    own = lines[_within(lines, band.span, band.first, band.first + band.size)]
    return BandJob(number, first, end, band, own, changed[band.first : band.first + band.size])


def find_lines(residual: Residual, ranges: Array, lines: Array, run: RunJobs) -> Array:
    """All those in the (range, 2) frequencies, from these guesses. They are left `remove`d."""
    span, changed = residual.span, np.full(residual.size, NEW, np.float32)
    for number in range(ROUNDS):
        bands = [
            b for low, high in ranges for b in pairwise(_edges(span, low, high, number % 2 > 0))
        ]
        jobs = [_job(number, *band, residual, lines, changed) for band in bands]
        jobs = [job for job in jobs if job.changed.sum() > RESCAN]
        done = run(jobs, f"Galactic binaries, round {number + 1} ({len(lines)} so far)")
        replaced = np.zeros(len(lines), bool)
        for job in jobs:
            replaced |= _within(lines, span, job.first, job.end)
        found = (np.reshape(done[job.key]["lines"], (-1, COLUMNS)) for job in jobs)
        lines, before = np.vstack([lines[~replaced], *found]), residual.spectrum
        residual.remove(lines := lines[np.argsort(lines[:, F], kind="stable")])
        changed = (np.abs(residual.spectrum - before) ** 2).sum(axis=0)
    return lines
