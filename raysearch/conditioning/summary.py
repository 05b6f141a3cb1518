"""Descriptions of the data: a summary to read before a search, and the report's spectrogram."""

from itertools import pairwise

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.formats.series import Series
from raysearch.physics.constants import DAY, C
from raysearch.physics.orbits import SampledOrbits, arm_lengths

BANDS = (1e-3, 2e-3, 4e-3, 8e-3, 16e-3, 32e-3, 64e-3, 0.1)  # Hz
SPECTROGRAM = (730, 240)  # at most this many times and frequencies


def summarise(series: Series, settings: NoiseSettings) -> list[str]:
    """Lines of text."""
    found, gaps = diagnose(series, settings), np.diff(series.gaps).ravel()
    arms = arm_lengths(series.orbits, series.duration) * C / 1e9
    kind = "numerical" if isinstance(series.orbits, SampledOrbits) else "analytic"
    told = "stated" if series.generation else "assumed" if found.noise_free else "from the spectrum"
    longest = f", the longest {gaps.max() / 3600:.3g} h" if len(gaps) else ""
    _, dt, samples = series.as_recorded
    decimated = f", decimated to {series.dt:g} s" if dt != series.dt else ""
    lines = [
        f"Layout          {series.origin}",
        f"Duration        {series.duration / DAY:.6g} days from t = {series.start:.10g} s, "
        f"{samples} samples of {dt:g} s{decimated}",
        f"Gaps            {len(gaps)}{longest}; duty cycle {series.duty_cycle:.2%}",
        f"TDI generation  {found.whitening.generation:g} ({told})",
        f"Orbits          {kind}, arms {arms.min():.4f} to {arms.max():.4f} million km",
        "Power over the Sangria model",
        f"  {'mHz':>10} {'A':>9} {'E':>9} {'T':>9}",
    ]
    f = found.spectrum.f
    ratio = found.spectrum.ratio(found.whitening.model, found.whitening.generation)
    for low, high in pairwise(BANDS):
        if (band := (f >= low) & (f < high)).any():
            levels = " ".join(f"{level:9.3g}" for level in np.median(ratio[:, band], axis=1))
            lines.append(f"  {f'{1e3 * low:g} to {1e3 * high:g}':>10} {levels}")
    return lines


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
