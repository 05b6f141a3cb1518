"""Where steady lines stand above the noise. A chirp is at each frequency only for a while."""

import numpy as np
from scipy import fft, special

from raysearch.common import Array
from raysearch.galaxy.lines import BAND
from raysearch.galaxy.residual import Residual

STRETCHES = 12
FALSE_ALARM = 1e-9  # for each line's width
ROUGH = 0.05  # what the baseline may be off by
STEADY = 0.25  # of its mean excess, that a line has in three quarters of the stretches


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


def line_excess(residual: Residual) -> tuple[Array, Array]:
    """Frequencies, and the lines' power there over the noise's. It is zero where none is seen."""
    span, size = residual.span, residual.spectrum.shape[1]
    length = int(size * span.duration / span.period / STRETCHES)
    series = fft.ifft(residual.spectrum)[:, : STRETCHES * length].reshape(2, STRETCHES, length)
    present = residual.present(size)[: STRETCHES * length].reshape(STRETCHES, length).mean(axis=1)
    used = present > present.max() / 4
    cell = size / length / span.period
    first, last = int(BAND[0] / cell) + 1, int(residual.top / cell)
    f = cell * np.arange(first, last)
    power = (np.abs(fft.fft(series[:, used])[..., first:last]) ** 2).sum(axis=0)

    widths = np.maximum(np.rint(span.widest(f) * length / size), 2).astype(int)
    total = np.pad(_over_baseline(power, widths).cumsum(axis=1), ((0, 0), (1, 0)))
    low = np.arange(len(f)) - widths // 2
    low, high = np.clip([low, low + widths], 0, len(f))
    excess = (total[:, high] - total[:, low]) / (high - low) - 1
    mean = excess.mean(axis=0)
    counts, index = np.unique(high - low, return_inverse=True)
    dof = 4 * counts * present[used].sum()
    seen = np.flatnonzero(mean > (special.chdtri(dof, FALSE_ALARM) / dof - 1 + ROUGH)[index])
    seen = seen[np.quantile(excess[:, seen], 0.25, axis=0) > STEADY * mean[seen]]
    lines = np.zeros_like(f)
    lines[seen] = mean[seen]
    return f, lines
