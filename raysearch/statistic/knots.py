"""The times at which the kernels compute the phase and the response in full."""

from functools import lru_cache

import numpy as np

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import Tranches
from raysearch.physics.constants import ARM
from raysearch.physics.orbits import Orbits, centre

FREQUENCY_STEP = 1.5e-3  # Hz between knots: the response is linear over this to 0.1%
ROW_INDEX, CENTRE_XY = 1, slice(2, 4)  # columns of a knot


def smooth_span(f: Real, fdot: Real) -> Real:
    """Seconds over which a cubic follows a chirp's phase to 0.01 rad."""
    life = 3 * f / (8 * fdot)
    return np.minimum(0.85 * np.sqrt(life * np.sqrt(life / f)), FREQUENCY_STEP / fdot)


@lru_cache(maxsize=4)
def _constellation(orbits: Orbits, length: float, count: int) -> Array:
    edges = np.arange(count + 1)
    position, velocity = centre(orbits, edges * length)
    near = orbits.positions(edges * length) - position[:, None]
    far = np.roll(near, -1, axis=1)
    arm = np.linalg.norm(near - far, axis=-1, keepdims=True)
    arms = np.concatenate([(near - far) / arm, near + far, arm], axis=-1)
    return np.column_stack([edges, edges, position, velocity, arms.reshape(len(edges), -1)])


def every_knot(tranches: Tranches) -> Array:
    """Rows of `Knot` in cuda/response.h, at each edge of a tranche."""
    return _constellation(tranches.orbits, tranches.length, len(tranches.gain))


def place_knots(tranches: Tranches, edges: Array, layout: Array, spacing: float) -> Array:
    """Knots at some of the `edges` between a layout's rows, which are counted in tranches.

    `spacing` is the longest step in seconds. It shrinks at high frequency, where the antenna
    pattern has more lobes, and near a merger.
    """
    f, fdot = layout["top_f"].astype(float), layout["top_fdot"].astype(float)
    longest = np.minimum(spacing / (1 + np.pi / 2 * ARM * f), smooth_span(f, fdot))
    used = np.floor((layout["length"] * tranches.length / longest).cumsum())
    is_knot = np.ones(len(edges), bool)
    is_knot[1:-1] = used[1:] > used[:-1]
    rows = is_knot.nonzero()[0]
    knots = every_knot(tranches)[edges[rows]]
    knots[:, ROW_INDEX] = rows
    return knots
