"""The paper's Fresnel kernel on a grid, from which the tables of tranches are summed."""

from functools import cache

import numpy as np

from raysearch.common import Array
from raysearch.device.signatures import constant
from raysearch.statistic.reference import SLOWEST_CHIRP, fresnel_transform


@cache
def fresnel_taps(cells_per_bin: int, width: int) -> list[Array]:
    """`Taps` in cuda/fresnel.h: (fdot ΔT², real or imaginary, offset from a bin).

    The offsets are those of the `width` bins around a chirp, in steps of one cell of a table.
    """
    chirps = np.arange(constant("TAP_CHIRPS"))[:, None] / constant("TAPS_PER_CHIRP")
    offsets = width // 2 - np.arange(cells_per_bin * width)[::-1] / cells_per_bin
    # The kernel is even in the offset, which halves the work.
    sizes, where = np.unique(np.abs(offsets).round(9), return_inverse=True)
    kernel = fresnel_transform(sizes, np.maximum(chirps, SLOWEST_CHIRP))
    kernel *= np.exp(-1j * np.pi * chirps / 12)  # to a mean phase of zero
    parts = np.stack([kernel.real, kernel.imag], axis=1).astype(np.float32)[..., where]
    return [np.pad(parts, ((0, 0), (0, 0), (constant("VECTOR"),) * 2))]
