"""Thin a list of points to its local maxima, on the device."""

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Buffer

VALUE, IS_PEAK, COORDINATES = range(3)  # the columns of an entry: see cuda/peaks.h


def peaks(entries: Buffer, count: int, dimensions: int) -> tuple[Array, Array]:
    """Of the first `count` entries, those with no better one within a unit distance.

    Gives the columns that follow their coordinates, and their values, the best first.
    """
    device = entries.device
    chains = {
        "entries": entries,
        "width": entries.shape[1],
        "heads": device.zeros(count, np.int32),
        "links": device.empty(count, np.int32),
    }
    device.launch("chain_entries", count, **chains)
    device.launch("mark_peaks", count, dimensions=dimensions, **chains)
    found = device.download(entries)[:count]
    if not np.isfinite(found.sum()):
        raise FloatingPointError("the search met a value that is not finite")
    kept = found[:, IS_PEAK].nonzero()[0]
    best = found.take(kept[(-found[kept, VALUE]).argsort()], axis=0)
    return best[:, COORDINATES + dimensions :], best[:, VALUE]
