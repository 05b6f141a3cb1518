"""The metric of Υ: g = Σ w ∂φ ∂φ, over some times with weights w, for the slopes ∂φ of the phase.

A step δ then loses the share δᵀ g δ of Υ. Its entries span twenty orders of magnitude, so g itself
is never formed: its root comes straight from the weighted slopes.
"""

import numpy as np

from raysearch.common import Array

# Per rad²: what the antenna pattern adds to the Doppler shift's hold on the sky position.
ANTENNA_METRIC = 1.0


def metric_root(*rows: Array) -> Array:
    """The upper-triangular R with RᵀR = g. Each of the (..., row, coordinate) arrays adds its squares."""
    return np.asarray(np.linalg.qr(np.concatenate(rows, axis=-2), mode="r"))
