"""The times at which the kernels compute the phase and the response in full."""

import numpy as np

from raysearch.arrays import Array, Real
from raysearch.data.tranches import Tranches
from raysearch.physics.constants import ARM
from raysearch.physics.orbits import centre
from raysearch.statistic.footprint import Reach

FREQUENCY_STEP = 1.5e-3  # Hz between knots: the response is linear over this to 0.1%


def smooth_span(f: Real, fdot: Real) -> Real:
    """Seconds over which a cubic follows a chirp's phase to 0.01 rad."""
    return np.minimum(0.85 * ((3 * f / (8 * fdot)) ** 3 / f) ** 0.25, FREQUENCY_STEP / fdot)


def place_knots(tranches: Tranches, edges: Array, reach: Reach, spacing: float) -> Array:
    """Rows of `Knot` in cuda/response.h, at some of the row `edges` (counted in tranches).

    `spacing` is the longest step in seconds. It shrinks at high frequency, where the antenna
    pattern has more lobes, and near a merger.
    """
    f, fdot = reach.top
    longest = np.minimum(spacing / (1 + np.pi / 2 * f * ARM), smooth_span(f, fdot))
    used = np.concatenate([[0], np.cumsum(np.diff(edges) * tranches.length / longest)])
    rows = np.unique(np.r_[0, np.flatnonzero(np.diff(np.floor(used))), len(edges) - 1])
    t = edges[rows] * tranches.length
    position, velocity = centre(tranches.orbits, t)
    near = tranches.orbits.positions(t) - position[:, None]
    far = np.roll(near, -1, axis=1)
    length = np.linalg.norm(near - far, axis=-1, keepdims=True)
    arms = np.concatenate([(near - far) / length, near + far, length], axis=-1)
    return np.column_stack([edges[rows], rows, position, velocity, arms.reshape(len(t), -1)])
