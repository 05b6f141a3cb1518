"""Follow the level of the noise as it changes over the weeks."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.conditioning.whitening import Whitening

SAMPLES = 2000  # powers averaged for each value of the changing noise level: 2% error
CLIP = 7.0  # times the mean: a louder bin is a line, and must not set the level
STEADY = 48, 1.8  # so is a bin whose mean over this many tranches is this far above the others
SKIRT = 3  # bins either side of a line that are left out with it
LOUD = 15.0  # times the bins around it: such a line's skirts reach further
FELT = 0.03  # share of the noise from which they count


def noise_bands(bins: Array, n_tranches: float) -> list[Array]:
    """The bins in bands a fifth of their frequency wide, or as wide as gives SAMPLES values."""
    least = max(6, SAMPLES / n_tranches)
    edges, last = [0], len(bins) - least
    while (end := edges[-1] + int(max(least, 0.2 * bins[edges[-1]]))) <= last:
        edges.append(end)
    return np.split(bins, edges[1:])


def interpolation(nodes: Sequence[float] | Array, places: Array) -> Array:
    """(node, place): the matrix that interpolates linearly from the nodes to the places."""
    return np.array([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))], np.float32)


def follow_noise(tranches: Tranches, whitening: Whitening, *, keep_mean: bool = False) -> None:
    """Rescale data and weights, in place, by the noise level as it changes over the weeks.

    The level is measured in bands a fifth of their frequency wide, each averaged over as short
    a time as gives SAMPLES powers, and interpolated between the bands. With `keep_mean`, only its
    changes are followed, and its mean over time stays the whitening's.
    """
    count, n_bins = tranches.gain.shape[:2]
    for channel, is_white in enumerate(whitening.is_white(np.arange(n_bins) / tranches.length)):
        chosen = np.flatnonzero(is_white)
        present = tranches.gain[:, chosen[:1], channel].any(axis=1).astype(float)
        if present.sum() * len(chosen) < SAMPLES:
            continue
        bands = noise_bands(chosen, present.sum())
        power = np.abs(tranches.spectra[..., channel]) ** 2 / 2
        power[in_skirts(power)] = 1  # the mean level
        levels = [_level(power[:, band], present) for band in bands]
        if keep_mean:
            levels = [level / np.average(level, weights=present) for level in levels]
        blend = interpolation([band.mean() for band in bands], np.arange(n_bins))
        amplitude = np.transpose(levels).astype(np.float32) ** -0.5
        for first in range(0, count, 512):
            scale = amplitude[first : first + 512] @ blend
            tranches.spectra[first : first + 512, :, channel] *= scale
            tranches.gain[first : first + 512, :, channel] *= scale


def in_skirts(power: Array) -> Array:
    """Whether a loud line leaks into each of these (tranche, bin) powers, whose noise is about 1."""
    felt = np.zeros(power.shape, bool)
    offsets = np.arange(1 - power.shape[1], power.shape[1])
    leak = (np.pi * np.maximum(np.abs(offsets), 1)) ** -2
    for row in np.flatnonzero(power.max(axis=1) > LOUD):
        around = np.maximum(ndimage.median_filter(power[row], 41), 1)
        lines = np.where(power[row] > LOUD * around, power[row], 0)
        felt[row] = np.convolve(leak, lines, "valid") > FELT
    return felt


def _level(power: Array, present: Array) -> Array:
    """The mean of (tranche, bin) powers without lines, smoothed over the tranches with data."""
    width = min(SAMPLES / power.shape[1] / np.sqrt(4 * np.pi), len(power))

    def mean(values: Array, kept: Array) -> Array:
        sums = [(values * kept).sum(axis=1), kept.sum(axis=1)] * present
        total, count = ndimage.gaussian_filter1d(sums, width, mode="constant")
        return np.maximum((total + 1e-9) / (count + 1e-9), 1e-3)

    # Clipping finds the level from any start. Then lines can be told, and left out altogether.
    level, tail = np.ones(len(power)), np.exp(-CLIP)
    for _ in range(4):
        level = mean(np.minimum(power, CLIP * level[:, None]) / (1 - tail), np.ones_like(power))
    steady = ndimage.uniform_filter1d(power, STEADY[0], axis=0)
    lines = steady > STEADY[1] * np.median(steady, axis=1, keepdims=True)
    lines = ndimage.maximum_filter1d(lines | (power > CLIP * level[:, None]), 2 * SKIRT + 1)
    kept = np.where(lines, 1e-6, 1)  # not zero, in case a band holds nothing else
    return mean(np.minimum(power, CLIP * level[:, None]) / (1 - CLIP * tail / (1 - tail)), kept)
