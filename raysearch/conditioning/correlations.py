"""Measure how the noise of A, E and T is correlated, and make it independent.

Unequal noises on the spacecraft correlate the channels all the time, and the Galaxy does so by
season. E loses the part that A predicts, and T the part that A and E predict. With templates that
lose the same, this weights the data by the inverse of their 3 × 3 covariance. A correlation that
does not stand clear of its own error is taken as zero.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.conditioning.levels import SAMPLES, in_skirts, interpolation, noise_bands
from raysearch.conditioning.mixing import FREQUENCIES, PAIRS, STEP, Mixing
from raysearch.conditioning.tranches import Tranches
from raysearch.conditioning.whitening import Whitening
from raysearch.physics.constants import DAY

CHANCE = 1e-6  # with which independent noise passes one test of a correlation
SHORTEST_SEASON = 20 * DAY  # templates follow no faster change
LOUDEST = 10.0  # times the noise: a bin with more power in its three channels holds a signal
PASSES = 3  # each judges what is loud by the covariance of the one before
REMARKED = 0.1  # a larger correlation is remarked on
ROWS = 256  # tranches that are changed at a time


def _covariances(
    values: Array, clear: Array, used: Array, seasons: list[Array]
) -> tuple[Array, Array]:
    """Of one band's (tranche, bin, channel) values: a 3 × 3 matrix and a count for each season.

    Only the bins that are `clear` and the channels that are `used` count.
    """
    matrices, counts = [], []
    for rows in seasons:
        samples, matrix = values[rows][clear[rows]] * used.astype(np.float32), np.eye(3)
        for _ in range(PASSES):
            white = samples @ np.linalg.inv(np.linalg.cholesky(matrix)).T.astype(np.complex64)
            parts = white.view(np.float32)
            quiet = samples[np.einsum("sp,sp->s", parts, parts) < 2 * LOUDEST]
            # One made-up sample of independent noise keeps the matrix regular.
            matrix = (quiet.T @ quiet.conj() / 2 + np.eye(3)) / (len(quiet) + 1) + np.diag(~used)
            if np.abs(_correlations(matrix)).max() < REMARKED:
                break
        matrices.append(matrix)
        counts.append(len(quiet))
    return np.array(matrices), np.array(counts)


def _correlations(covariance: Array) -> Array:
    """(..., pair), from (..., 3, 3)."""
    scale = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1).real)
    return np.stack([covariance[..., i, j] / scale[..., i] / scale[..., j] for i, j in PAIRS], -1)


def _stands_clear(values: Array, counts: Array) -> Array:
    """For each pair: whether its (estimate, pair) correlations are more than chance."""
    return special.gammaincc(len(counts), counts @ np.abs(values) ** 2) < CHANCE


def _measure(tranches: Tranches, bands: list[Array], white: Array, present: Array) -> Array:
    """(time of the mixing, band, pair): the correlations that stand clear."""
    times = STEP * np.arange(tranches.duration // STEP + 2)
    # A loud source is the same in every channel, so what it leaks would pass for a correlation.
    clear = ~in_skirts(np.maximum(*(np.abs(tranches.spectra[..., i]) for i in (0, 1))) ** 2 / 2)
    means, totals, changes = [], [], []
    for band in bands:
        count = min(len(present) * len(band) / SAMPLES, tranches.duration / SHORTEST_SEASON)
        seasons = np.array_split(present, max(min(int(count), len(present)), 1))
        values, used = tranches.spectra[:, band], white[:, band].mean(axis=1) > 0.5
        matrices, counts = _covariances(values, clear[:, band], used, seasons)
        found = _correlations(matrices)
        means.append(counts @ found / max(counts.sum(), 1))
        totals.append(counts.sum())
        change = (found - means[-1]) * _stands_clear(found - means[-1], counts)
        changes.append(interpolation([tranches.times[s].mean() for s in seasons], times).T @ change)
    mean, total = np.array(means), np.array(totals)
    # Once a pair is correlated anywhere, the estimate of every band is better than zero.
    shown = _stands_clear(mean, total) | _stands_clear(
        total[None] @ mean / total.sum(), total.sum()[None]
    )
    shown |= special.gammaincc(1, (total[:, None] * np.abs(mean) ** 2).max(axis=0)) < CHANCE
    return mean * shown + np.stack(changes, axis=1)


def _whitener(correlations: Array) -> Array:
    """(..., 3, 3), lower triangular: it makes noise with these correlations independent."""
    matrix = np.zeros((*correlations.shape[:-1], 3, 3), complex) + np.eye(3)
    for index, (i, j) in enumerate(PAIRS):
        matrix[..., i, j] = correlations[..., index]
        matrix[..., j, i] = correlations[..., index].conj()
    # Keeping some correlations and not others can leave a matrix that no noise has.
    least = np.linalg.eigvalsh(matrix)[..., :1, None]
    return np.linalg.inv(np.linalg.cholesky(matrix + np.maximum(1e-3 - least, 0) * np.eye(3)))


def _apply(tranches: Tranches, whitener: Array, centres: list[float]) -> None:
    """In place. The (time, band, 3, 3) matrices are interpolated to each tranche and bin."""
    in_time = interpolation(STEP * np.arange(len(whitener)), tranches.times).T
    in_frequency = interpolation(centres, np.arange(tranches.gain.shape[1]))
    for first in range(0, len(in_time), ROWS):
        rows = slice(first, first + ROWS)
        own = np.einsum("rt,tbij->ijrb", in_time[rows], whitener).astype(np.complex64)
        spectra, gain = tranches.spectra[rows], tranches.gain[rows]
        for into in (2, 1):  # T first, as it reads E
            scale = own[into, into].real @ in_frequency
            spectra[..., into] *= scale
            gain[..., into] *= scale
            for added in range(into):
                if own[into, added].any():
                    spectra[..., into] += (own[into, added] @ in_frequency) * spectra[..., added]


def _mixing(tranches: Tranches, whitener: Array, centres: list[float], present: Array) -> Mixing:
    """For tranches that are not yet changed: their gains turn the matrices into shares of a signal."""
    times, bins = STEP * np.arange(len(whitener)), FREQUENCIES * tranches.length
    rows = present[np.minimum(tranches.times[present].searchsorted(times), len(present) - 1)]
    columns = np.minimum(np.rint(bins), tranches.gain.shape[1] - 3).astype(int)
    gain = tranches.gain[np.ix_(rows, columns)].astype(float)
    matrices = np.einsum("bf,tbij->tfij", interpolation(centres, bins), whitener) * gain[:, :, None]
    table = np.zeros((*gain.shape[:2], 4), np.complex64)
    for index, (into, added) in enumerate(PAIRS):
        own = matrices[..., into, into].real
        table[..., index] = matrices[..., into, added] / np.where(own > 0, own, np.inf)
    return Mixing(table)


def decorrelated(tranches: Tranches, whitening: Whitening) -> tuple[Tranches, list[str]]:
    """The whole band of some tranches, whose arrays are changed in place, and a note if one is due."""
    white = whitening.is_white(np.arange(tranches.gain.shape[1]) / tranches.length)
    white &= tranches.gain.any(axis=0).T
    chosen, present = np.flatnonzero(white[0]), np.flatnonzero(tranches.gain[..., 0].any(axis=1))
    if not len(chosen):
        return tranches, []
    bands = noise_bands(chosen, len(present))
    correlations = _measure(tranches, bands, white, present)
    if not correlations.any():
        return tranches, []
    whitener, centres = _whitener(correlations), [band.mean() for band in bands]
    mixing = _mixing(tranches, whitener, centres, present)
    _apply(tranches, whitener, centres)

    sizes = np.abs(correlations).max(axis=0)
    band, pair = np.unravel_index(sizes.argmax(), sizes.shape)
    note = (
        f"The noise of {'AET'[PAIRS[pair][1]]} and {'AET'[PAIRS[pair][0]]} is correlated, by up to "
        f"{sizes.max():.2f} at {1e3 * centres[band] / tranches.length:.2g} mHz. The channels are "
        "weighted by their full covariance."
    )
    return replace(tranches, mixing=mixing), [note] * bool(sizes.max() > REMARKED)
