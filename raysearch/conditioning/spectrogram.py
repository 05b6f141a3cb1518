"""An overview of the whitened data, for the report."""

import numpy as np

from raysearch.common.arrays import Array
from raysearch.conditioning.prepare import Dataset

SPECTROGRAM = (730, 240)  # at most this many times and frequencies


def spectrogram(dataset: Dataset) -> dict[str, Array]:
    """The mean whitened power of A and E, which is 1 for noise and NaN in gaps."""
    tranches = dataset.finest
    rows = np.unique(np.linspace(0, len(tranches.gain), SPECTROGRAM[0] + 1).astype(int))
    top = tranches.f_max * tranches.length
    bins = np.unique(np.geomspace(max(8e-4 * tranches.length, 1), top, SPECTROGRAM[1]).astype(int))
    power = np.full((len(rows) - 1, len(bins) - 1), np.nan, np.float32)
    for i, cell in enumerate(power):
        part = slice(rows[i], rows[i + 1])
        present = tranches.gain[part, :, 0].any(axis=1)
        if present.any():
            mean = (np.abs(tranches.spectra[part][present, :, :2]) ** 2).mean(axis=(0, 2)) / 2
            cell[:] = np.add.reduceat(mean, bins)[:-1] / np.diff(bins)
    axes = {"time": rows * tranches.length, "frequency": (bins - 0.5) / tranches.length}
    return {"spectrogram": power, **axes, "gaps": dataset.gaps}
