"""The times at which the kernels compute the phase and the response in full."""

from functools import lru_cache

import numpy as np

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import Tranches
from raysearch.physics.orbits import Orbits, centre

FREQUENCY_STEP = 1.5e-3  # Hz between knots: the response is linear over this to 0.1%
CENTRE, CENTRE_XY = slice(2, 5), slice(2, 4)  # a knot's columns for LISA's position


def smooth_span(f: Real, fdot: Real) -> Real:
    """Seconds over which a cubic follows a chirp's phase to 0.01 rad."""
    life = 3 * f / (8 * fdot)
    return np.minimum(0.85 * np.sqrt(life * np.sqrt(life / f)), FREQUENCY_STEP / fdot)


def knots_at(orbits: Orbits, times: Array, unit: float) -> Array:
    """Rows of `Knot` in cuda/response.h, at `times` that are counted in units of so many seconds."""
    position, velocity = centre(orbits, times * unit)
    near = orbits.positions(times * unit) - position[:, None]
    far = np.roll(near, -1, axis=1)
    arm = np.linalg.norm(near - far, axis=-1, keepdims=True)
    arms = np.concatenate([(near - far) / arm, near + far, arm], axis=-1)
    return np.column_stack([times, times, position, velocity, arms.reshape(len(times), -1)])


@lru_cache(maxsize=4)
def _constellation(orbits: Orbits, length: float, count: int) -> Array:
    return knots_at(orbits, np.arange(count + 1), length)


def every_knot(tranches: Tranches) -> Array:
    """One at each edge of a tranche."""
    return _constellation(tranches.orbits, tranches.length, len(tranches.gain))
