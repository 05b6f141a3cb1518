"""The noise under the lines, and the share of it that their fits absorb."""

import numpy as np

from raysearch.common import Array
from raysearch.galaxy.band import Band
from raysearch.galaxy.lines import F, Span

LEVEL_BINS = 512  # at least, over which the noise is measured
# A line has eight free numbers, of which the prior holds about one. A bin of A and E has four.
LINE_FREEDOM, MOST_ABSORBED = 7, 0.5


def absorbed_by(lines_per_bin: Array, span: Span) -> Array:
    """The share of the noise, or of a chirp, that the fits of so many lines take with them."""
    return np.minimum(LINE_FREEDOM / 4 * lines_per_bin / span.share, MOST_ABSORBED)


def noise_levels(band: Band, lines: Array) -> Array:
    """In each bin: the power of what is left, allowing for the noise that the lines absorb."""
    span, edges = band.span, [0]
    while edges[-1] < band.size:
        width = span.widest((band.first + edges[-1] + LEVEL_BINS) / span.period)
        edges.append(edges[-1] + int(max(LEVEL_BINS, 4 * width)))
    ends = np.array([0, *edges[1:-2], band.size])
    powers = np.split(np.abs(band.spectrum.T) ** 2, ends[1:-1])
    medians = [np.partition(own, own.size // 2, axis=None)[own.size // 2] for own in powers]
    counts = np.histogram(lines[:, F] * span.period - band.first, ends)[0]
    kept = 1 - absorbed_by(counts / np.diff(ends), span)
    levels = np.array(medians) / (2 * np.log(2) * span.share * kept) + 1e-30
    return np.interp(np.arange(band.size), (ends[1:] + ends[:-1]) / 2, levels)
