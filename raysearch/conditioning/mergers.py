"""Cut the inspirals of massive binaries out of the tranches. Their last hours are gated as glitches.

They cross a bin in days at most. Below TOP, no binary that is searched for does so in a month.
"""

import numpy as np
from scipy import ndimage, special

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.formats.series import runs
from raysearch.physics.constants import DAY

TOP = 5e-3  # Hz
STEADY, SKIRT = 30 * DAY, 3  # what lasts half as long sets the level, for so many bins around it
SHORTEST = 10 * DAY  # of data in which that can be told
BOXES = (1, 1), (1, 5), (4, 3), (16, 3)  # in tranches and bins
FALSE_ALARM = 1e-11  # for each box: about one false cut in 10⁴ searches
ROUGH = 1.25  # what the level may be off by
APART = 2 * DAY  # cuts that are closer are listed as one


def _loud_cells(tranches: Tranches) -> Array:
    """(tranche, bin), up to TOP."""
    bins = slice(int(TOP * tranches.length))
    power = (np.abs(tranches.spectra[:, bins, :2]) ** 2).sum(axis=2)
    present = np.flatnonzero(tranches.gain[..., 0].any(axis=1))
    power, size = power[present], 2 * int(STEADY / tranches.length / 2) + 1
    steady = np.transpose([ndimage.median_filter(own, size) for own in power.T])
    steady = ndimage.maximum_filter1d(steady, 2 * SKIRT + 1) / special.chdtri(4, 0.5)
    power /= ROUGH * np.maximum(steady, 1)
    loud = np.zeros((len(tranches.gain), power.shape[1]), bool)
    for box in BOXES:
        cells = np.prod(box)
        limit = special.chdtri(4 * cells, FALSE_ALARM) / cells
        found = ndimage.uniform_filter(power, box, mode="constant") > limit
        # What one box has found must not make the larger ones ring.
        found = ndimage.maximum_filter(found, np.add(box, (1, 2)) | 1)
        loud[present] |= found
        power[found] = 4
    return loud


def cut_mergers(tranches: Tranches) -> Array:
    """In place. Returns (cut, 4): the start, end, and lowest and highest frequency of each."""
    if tranches.duration < SHORTEST:
        return np.empty((0, 4))
    loud = _loud_cells(tranches)
    for array in (tranches.spectra, tranches.gain):
        array[:, : loud.shape[1]][loud] = 0
    near = ndimage.maximum_filter1d(loud.any(axis=1), int(APART / tranches.length) | 1)
    cuts = []
    for first, end in runs(near):
        rows, bins = np.nonzero(loud[first:end])
        times = np.array([rows.min(), rows.max() + 1]) + first
        band = np.array([max(bins.min() - 0.5, 0), bins.max() + 0.5])
        cuts.append([*times * tranches.length, *band / tranches.length])
    return np.reshape(cuts, (-1, 4))
