"""The filter through which fast data are reduced to a cadence that the band needs.

It is a Kaiser window. That keeps it short, so that little is lost beside a gap, and takes over
200 dB off all that would fold into the band: the laser noise left above 1 Hz can be as far over
the band's own. In exchange it droops within the band, which the whitening undoes.
"""

import numpy as np
from scipy import special

from raysearch.common import Array

CADENCE = 2.5  # s: the slowest that results
STOP = 0.3  # Hz: the lowest frequency that folds to 0.1 Hz at that cadence
REACH = 15.0  # s either side of a sample
SHAPE = 2 * np.pi * STOP * REACH  # Kaiser's β


def factor_for(dt: float) -> int:
    return max(int(CADENCE / dt + 1e-6), 1)


def margin(dt: float, factor: int) -> int:
    """The reduced samples that the filter reaches, either side. `dt` is the fast cadence."""
    return int(np.ceil(REACH / (factor * dt) - 1e-6)) if factor > 1 else 0


def taps(dt: float, factor: int) -> Array:
    half = factor * margin(dt, factor)
    inside = np.maximum(1 - (np.arange(-half, half + 1) * dt / REACH) ** 2, 0)
    window = special.i0(SHAPE * np.sqrt(inside)) * (inside > 1e-5)
    return window / window.sum()


def droop(f: Array) -> Array:
    """The filter's response, held beyond the band."""
    x = SHAPE * np.sqrt(1 - np.minimum(f / STOP, 0.5) ** 2)
    return np.sinh(x) / x * SHAPE / np.sinh(SHAPE)


def undrooping_taps(dt: float) -> Array:
    """A short filter for the reduced cadence `dt`, whose response in the band is 1 / `droop`."""
    f, half = np.linspace(0, 0.5 / dt, 400), int(np.ceil(REACH / dt))
    weights = np.where(f < 0.105, 1, 1e-5)  # beyond the band it need only stay moderate
    cosines = np.cos(2 * np.pi * dt * np.outer(f, np.arange(half + 1)))
    amounts = np.linalg.lstsq(weights[:, None] * cosines, weights / droop(f), rcond=None)[0]
    return np.r_[amounts[:0:-1] / 2, amounts[0], amounts[1:] / 2]
