"""Where lines stand above the noise. A chirp is at each frequency only for a while."""

import numpy as np
from scipy import fft, special

from raysearch.common import Array
from raysearch.families.galactic import CHIRPING, HEAVIEST
from raysearch.galaxy.lines import BAND
from raysearch.galaxy.residual import Residual
from raysearch.physics.constants import DOPPLER, YEAR
from raysearch.physics.newtonian import newtonian_fdot

STRETCHES = 12
FALSE_ALARM = 1e-9  # for each line's width
ROUGH = 0.05  # what the baseline may be off by
STEADY = 0.25  # of its mean excess, that a line has in three quarters of the stretches
NARROW = 3.0  # a line has so many times the power of the cells on either side


def _over_baseline(power: Array, widths: Array) -> Array:
    """(stretch, cell) powers over their medians, in blocks that hold many lines' widths."""
    edges = [0]
    while edges[-1] < power.shape[1]:
        edges.append(edges[-1] + max(8 * widths[edges[-1]], 64))
    blocks = np.split(np.arange(power.shape[1]), edges[1:-2])
    medians = np.transpose([np.median(power[:, block], axis=1) for block in blocks])
    centres, cells = [block.mean() for block in blocks], np.arange(power.shape[1])
    baseline = np.stack([np.interp(cells, centres, own) for own in medians])
    return power / (baseline + 1e-30) * special.gammaincinv(2, 0.5) / 2


def _means(power: Array, widths: Array, shift: int = 0) -> Array:
    """Over so many cells around each, or `shift` widths away."""
    total = np.pad(power.cumsum(axis=1), ((0, 0), (1, 0)))
    low = np.clip(np.arange(len(widths)) - widths // 2 + shift * widths, 0, len(widths) - widths)
    return (total[:, low + widths] - total[:, low]) / widths


def _limit(widths: Array, stretches: float) -> Array:
    """The mean power that noise does not reach."""
    counts, index = np.unique(widths, return_inverse=True)
    dof = 4 * counts * stretches
    return (special.chdtri(dof, FALSE_ALARM) / dof + ROUGH)[index]


def _passing(power: Array, f: Array) -> Array:
    """The mean excess of lines that last for part of the time, where black holes sweep far wider."""
    cell, by_sky = f[1] - f[0], 2 * np.pi / YEAR * DOPPLER * f
    widths = np.rint((newtonian_fdot(HEAVIEST, f) + by_sky) / cell**2).astype(int) + 3
    own, *sides = (_means(power, widths, shift) for shift in (0, -1, 1))
    seen = own > np.maximum(NARROW * np.maximum(*sides), _limit(widths, 0.5))
    seen &= (newtonian_fdot(2 * CHIRPING, f) - by_sky) / cell**2 > 2 * widths
    seen = _means(seen, widths) > 0
    return (seen * np.maximum(_means(power, np.full_like(widths, 3)) - 1, 0)).mean(axis=0)


def line_excess(residual: Residual, passing: bool = False) -> tuple[Array, Array]:
    """Frequencies, and the lines' power there over the noise's. It is zero where none is seen.

    They must be steady, unless `passing`, which also gives each its whole width.
    """
    span, size = residual.span, residual.spectrum.shape[1]
    length = int(size * span.duration / span.period / STRETCHES)
    series = fft.ifft(residual.spectrum)[:, : STRETCHES * length].reshape(2, STRETCHES, length)
    present = span.present(size)[: STRETCHES * length].reshape(STRETCHES, length).mean(axis=1)
    used = present > present.max() / 4
    cell = size / length / span.period
    first, last = int(BAND[0] / cell) + 1, int(residual.top / cell)
    f = cell * np.arange(first, last)
    power = (np.abs(fft.fft(series[:, used])[..., first:last]) ** 2).sum(axis=0)

    widths = np.maximum(np.rint(span.widest(f) * length / size), 2).astype(int)
    power = _over_baseline(power, widths)
    excess = _means(power, widths) - 1
    mean = excess.mean(axis=0)
    seen = np.flatnonzero(mean > _limit(widths, present[used].sum()) - 1)
    seen = seen[np.quantile(excess[:, seen], 0.25, axis=0) > STEADY * mean[seen]]
    lines = np.zeros_like(f)
    lines[seen] = mean[seen]
    if passing:
        lines = np.max([lines, 2 * _means(lines[None], 2 * widths)[0], _passing(power, f)], axis=0)
    return f, lines
