"""The masses of merging black hole binaries, as the catalogues from the ground fit them.

Each model is a table: the density of mergers at (LOG_MASSES, RATIOS), per unit of ln chirp_mass and
per column, in the source's frame.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.physics.masses import heavier_mass

STEP = np.log(200) / 265  # 2%
LOG_MASSES = STEP * np.arange(347)  # of chirp masses from 1 to 1000: all that can be searched
RATIOS = (np.arange(100) + 0.5) / 100


def _taper(mass: Array, lightest: float, width: float) -> Array:
    """Planck's window, which rises from 0 at `lightest` to 1 over `width`."""
    x = np.clip(mass - lightest, 1e-3, width - 1e-3)
    return special.expit(-width / x - width / (x - width))


def _peak(mass: Array, mean: float, width: float) -> Array:
    return np.exp(-(((mass - mean) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)


def _table(primary: Callable[[Array], Array], beta: float, taper: tuple[float, float]) -> Array:
    """From the density of the heavier mass. The mass ratio goes as q^β, times the lighter's taper."""
    heavier = heavier_mass(np.exp(LOG_MASSES)[:, None], RATIOS)
    nodes = np.geomspace(taper[0], 100 * taper[0], 600)
    norms = (RATIOS**beta * _taper(np.outer(nodes, RATIOS), *taper)).sum(axis=1)
    ratios = RATIOS**beta * _taper(heavier * RATIOS, *taper)
    joint = heavier * primary(heavier) * ratios / np.interp(heavier, nodes, norms + 1e-30)
    return joint / (joint.sum() * STEP)


@cache
def gwtc3() -> Array:
    """The power law + peak of Abbott et al. (arXiv:2111.03634)."""
    alpha, lightest, heaviest, width, peak_share = 3.40, 5.08, 86.9, 4.83, 0.039

    def primary(mass: Array) -> Array:
        law = (1 - alpha) * mass**-alpha / (heaviest ** (1 - alpha) - lightest ** (1 - alpha))
        both = (1 - peak_share) * law * (mass < heaviest) + peak_share * _peak(mass, 33.7, 3.56)
        return both * _taper(mass, lightest, width)

    return _table(primary, beta=1.08, taper=(lightest, width))


@cache
def gwtc5() -> Array:
    """The broken power law with two peaks of arXiv:2605.27226.

    The values are its medians as two independent codes copy them, not from the collaboration's files.
    """
    slopes, knee, lightest, heaviest, width = np.array([1.48, 5.42]), 37.45, 4.49, 300.0, 3.53
    law_share, first_share = 0.400, 0.546
    below, above = ((np.array([lightest, heaviest]) / knee) ** (1 - slopes) - 1) / (1 - slopes)

    def primary(mass: Array) -> Array:
        law = (mass / knee) ** -np.where(mass < knee, *slopes) / (knee * (above - below))
        peaks = first_share * _peak(mass, 9.91, 0.78)
        peaks += (1 - law_share - first_share) * _peak(mass, 32.33, 5.73)
        return (law_share * law * (mass < heaviest) + peaks) * _taper(mass, lightest, width)

    return _table(primary, beta=1.04, taper=(3.46, 4.81))
