"""How many binaries LISA should see, and where: a steady state that feeds GWTC-3's mergers.

The masses are the power law + peak of Abbott et al. (arXiv:2111.03634). Space is Euclidean, since
nearly all that LISA detects lie within 1 Gpc.
"""

from functools import cache

import numpy as np
from scipy import special

from raysearch.common import Array, Real
from raysearch.physics.constants import YEAR
from raysearch.physics.masses import heavier_mass
from raysearch.physics.newtonian import newtonian_fdot, newtonian_lifetime, strain_amplitude
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import mean_power

RATE = 17e-9 / YEAR  # mergers per Mpc³ and second
ALPHA, BETA = 3.40, 1.08  # the slopes in the heavier mass and the mass ratio
LIGHTEST, HEAVIEST, TAPER = 5.08, 86.9, 4.83  # solar masses
PEAK_SHARE, PEAK, PEAK_WIDTH = 0.039, 33.7, 3.56
SPIN, SPIN_WIDTH = 0.05, 0.15
# The one prior on eccentricity: uniform between these edges, with so many sources between each two
# for one under 0.01. A third of all come from star clusters, and of those 46%, 15% and 5% have over
# 0.01, 0.1 and 0.3 (from the distributions of lisa-leap).
ECCENTRICITY_EDGES, ECCENTRICITY_SHARES = np.array([0, 0.01, 0.1, 0.3, 0.8]), (1, 0.2, 0.04, 0.02)
ECCENTRIC_SHARE, HIGHLY_ECCENTRIC_SHARE = ECCENTRICITY_SHARES[1], sum(ECCENTRICITY_SHARES[2:])
BROAD = 0.1  # the share of sources that may be anywhere: it bounds the price of a wrong prior

LOG_MASSES = np.linspace(0, np.log(200), 266)  # of chirp masses: all that can be searched
RATIOS = (np.arange(100) + 0.5) / 100
COUNTED_SNR = 8.0  # numbers of sources are of those above it
CUBED = 1.14  # the mean of SNR³ over directions and orientations, in units of its rms cubed


def eccentricity_density(e: Real) -> Real:
    """The sources per unit of e, for one under 0.01."""
    densities = ECCENTRICITY_SHARES / np.diff(ECCENTRICITY_EDGES)
    return densities[np.searchsorted(ECCENTRICITY_EDGES[1:-1], e)]


def eccentricities_between(low: Real, high: Real) -> Real:
    """The integral of `eccentricity_density`."""
    below = np.cumsum([0, *ECCENTRICITY_SHARES])
    return np.interp(high, ECCENTRICITY_EDGES, below) - np.interp(low, ECCENTRICITY_EDGES, below)


def _taper(mass: Array) -> Array:
    x = np.clip(mass - LIGHTEST, 1e-3, TAPER - 1e-3)
    return special.expit(-TAPER / x - TAPER / (x - TAPER))


@cache
def _gwtc3() -> Array:
    """The density in (LOG_MASSES, RATIOS), per unit of ln chirp_mass."""
    heavier = heavier_mass(np.exp(LOG_MASSES)[:, None], RATIOS)
    law = (1 - ALPHA) * heavier**-ALPHA / (HEAVIEST ** (1 - ALPHA) - LIGHTEST ** (1 - ALPHA))
    peak = np.exp(-(((heavier - PEAK) / PEAK_WIDTH) ** 2) / 2) / (np.sqrt(2 * np.pi) * PEAK_WIDTH)
    first = ((1 - PEAK_SHARE) * law * (heavier < HEAVIEST) + PEAK_SHARE * peak) * _taper(heavier)
    nodes = np.geomspace(LIGHTEST, HEAVIEST, 400)
    norms = (RATIOS**BETA * _taper(np.outer(nodes, RATIOS))).sum(axis=1)
    second = RATIOS**BETA * _taper(heavier * RATIOS) / np.interp(heavier, nodes, norms + 1e-30)
    joint = heavier * first * second
    return joint / (joint.sum() * LOG_MASSES[1])


@cache
def gwtc3_masses() -> Array:
    """The density of mergers at LOG_MASSES."""
    return _gwtc3().sum(axis=1)


def draw_mass_ratio(
    chirp_mass: float, limits: tuple[float, float], rng: np.random.Generator
) -> float:
    weights = _gwtc3()[round(np.log(chirp_mass) / LOG_MASSES[1])] + 1e-30
    return float(np.clip(rng.choice(RATIOS, p=weights / weights.sum()), *limits))


def detectable_inclinations(count: int, rng: np.random.Generator) -> Array:
    """Of sources above some SNR. Most are seen nearly face on, where they are loudest."""
    cosines = np.linspace(-1, 1, 200)
    volumes = np.cumsum((1 + 6 * cosines**2 + cosines**4) ** 1.5)
    return np.arccos(np.interp(rng.uniform(volumes[0], volumes[-1], count), volumes, cosines))


def counts(masses: Array, chirp_mass: Real, f: Real, reach_cubed: Real) -> Real:
    """Sources above COUNTED_SNR per unit of ln chirp_mass and ln f_in.

    `masses` is the density of mergers at LOG_MASSES, and `reach_cubed` the mean cube of the SNR
    at 1 Mpc.
    """
    mergers = RATE * np.interp(np.log(chirp_mass), LOG_MASSES, masses)
    volume = 4 * np.pi / 3 * reach_cubed / COUNTED_SNR**3
    return mergers * f / newtonian_fdot(chirp_mass, f) * volume


@cache
def sensitivity(duration: float) -> tuple[Array, Array]:
    """Frequencies, and the mean SNR² per second of a unit amplitude there.

    The Galaxy's foreground is what data of this duration leave unresolved.
    """
    f, years = np.geomspace(5e-4, 0.1, 120), round(float(np.clip(duration / YEAR, 0.25, 10)), 2)
    both = mean_power(f, AnalyticOrbits()) / SangriaNoise(years).reduced(f)
    return f, 1.6 * both.sum(axis=0)  # (1 + cos² i)² + 4 cos² i is 3.2 on average


def expected(chirp_mass: Array, f: Array, duration: float) -> Array:
    """`counts` of GWTC-3 in the Sangria noise, to a few per cent, without looking at any data."""
    life = newtonian_lifetime(chirp_mass, f)
    span = np.minimum(life, duration)
    left = 1 - (span / life)[..., None] * (np.arange(12) + 0.5) / 12
    power = np.interp(f[..., None] * left ** (-3 / 8), *sensitivity(duration), right=0) / np.sqrt(
        left
    )
    reach = strain_amplitude(chirp_mass, f, 1.0) * np.sqrt(span * power.sum(axis=-1) / 12)
    return counts(gwtc3_masses(), chirp_mass, f, CUBED * reach**3)
