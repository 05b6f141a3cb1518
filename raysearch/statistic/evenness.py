"""Whether a signal gains its SNR along its track as its waveform predicts."""

import numpy as np
from scipy import special

from raysearch.common import Array

PARTS = 16  # of equal expected SNR², for the accumulation test (Allen 2005)
FALSE_FLAGS = 1e-4  # chance that a true signal in Gaussian noise fails it
TEMPLATE_ERROR = 0.05  # share of Υ that an imperfect template may add to its χ²


def _parts(overlap: Array, norm: Array) -> tuple[Array, Array]:
    """The sums of both, in parts of equal expected SNR²."""
    overlap, norm = overlap.ravel(), norm.ravel()
    part = ((np.cumsum(norm) - norm / 2) / norm.sum() * PARTS).astype(int)
    norms = np.bincount(part, norm)
    overlaps = np.bincount(part, overlap.real) + 1j * np.bincount(part, overlap.imag)
    return overlaps[norms > 0], norms[norms > 0]


def accumulates_unevenly(overlap: Array, norm: Array) -> bool:
    """From each harmonic's and tranche's (y | d) and (y | y)."""
    overlaps, norms = _parts(overlap, norm)
    coherent = abs(overlap.sum()) ** 2 / norm.sum()
    scatter = (np.abs(overlaps) ** 2 / norms).sum() - coherent
    limit = special.chdtri(max(2 * len(norms) - 2, 1), FALSE_FLAGS)
    return bool(scatter > limit + TEMPLATE_ERROR * coherent)


def comes_in_bursts(overlap: Array, norm: Array) -> bool:
    """Whether it is uneven, and under half its amplitude is there for most of the time."""
    if not (norm.any() and accumulates_unevenly(overlap, norm)):
        return False
    overlaps, norms = _parts(overlap, norm)
    return bool(np.median((overlaps / norms * norm.sum() / overlap.sum()).real) < 0.5)
