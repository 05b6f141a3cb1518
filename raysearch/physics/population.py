"""How many binaries LISA should see, and where: a steady state that feeds the mergers seen from the ground."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics import mass_models
from raysearch.physics.constants import YEAR
from raysearch.physics.mass_models import LOG_MASSES, STEP
from raysearch.physics.newtonian import newtonian_fdot, newtonian_lifetime, strain_amplitude
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import mean_power

SPIN, SPIN_WIDTH = 0.05, 0.15
# The one prior on eccentricity: uniform between these edges, with so many sources between each two
# for one under 0.01. A third of all come from star clusters, and of those 46%, 15% and 5% have over
# 0.01, 0.1 and 0.3 (from the distributions of lisa-leap).
ECCENTRICITY_EDGES, ECCENTRICITY_SHARES = np.array([0, 0.01, 0.1, 0.3, 0.8]), (1, 0.2, 0.04, 0.02)
ECCENTRIC_SHARE, HIGHLY_ECCENTRIC_SHARE = ECCENTRICITY_SHARES[1], sum(ECCENTRICITY_SHARES[2:])
BROAD = 0.1  # the share of sources that may be anywhere: it bounds the price of a wrong prior

COUNTED_SNR = 8.0  # numbers of sources are of those above it
CUBED = 1.14  # the mean of SNR³ over directions and orientations, in units of its rms cubed
# Sources of a given SNR are mostly those that are seen furthest. So their mean distance is this
# many times the cube root of the mean of its cube: <SNR⁴> / <SNR³>^(4/3), over inclinations.
FURTHER = 1.17


def eccentricity_density(e: Real) -> Real:
    """The sources per unit of e, for one under 0.01."""
    densities = ECCENTRICITY_SHARES / np.diff(ECCENTRICITY_EDGES)
    return densities[np.searchsorted(ECCENTRICITY_EDGES[1:-1], e)]


def eccentricities_between(low: Real, high: Real) -> Real:
    """The integral of `eccentricity_density`."""
    below = np.cumsum([0, *ECCENTRICITY_SHARES])
    return np.interp(high, ECCENTRICITY_EDGES, below) - np.interp(low, ECCENTRICITY_EDGES, below)


def detectable_inclinations(count: int, rng: np.random.Generator) -> Array:
    """Of sources above some SNR. Most are seen nearly face on, where they are loudest."""
    cosines = np.linspace(-1, 1, 200)
    volumes = np.cumsum((1 + 6 * cosines**2 + cosines**4) ** 1.5)
    return np.arccos(np.interp(rng.uniform(volumes[0], volumes[-1], count), volumes, cosines))


@cache
def sensitivity(duration: float) -> tuple[Array, Array]:
    """Frequencies, and the mean SNR² per second of a unit amplitude there.

    The Galaxy's foreground is what data of this duration leave unresolved.
    """
    f, years = np.geomspace(5e-4, 0.1, 120), round(float(np.clip(duration / YEAR, 0.25, 10)), 2)
    both = mean_power(f, AnalyticOrbits()) / SangriaNoise(years).reduced(f)
    return f, 1.6 * both.sum(axis=0)  # (1 + cos² i)² + 4 cos² i is 3.2 on average


def model_reach_cubed(chirp_mass: Array, f: Array, duration: float) -> Array:
    """The mean cube of the SNR at 1 Mpc in the Sangria noise, to a few per cent."""
    life = newtonian_lifetime(chirp_mass, f)
    span = np.minimum(life, duration)
    left = 1 - (span / life)[..., None] * (np.arange(12) + 0.5) / 12  # of the life, at 12 times
    power = np.interp(f[..., None] * left ** (-3 / 8), *sensitivity(duration), right=0)
    mean = (power / np.sqrt(left)).mean(axis=-1)
    return CUBED * (strain_amplitude(chirp_mass, f, 1.0) * np.sqrt(span * mean)) ** 3


@dataclass(frozen=True)
class Population:
    """Binaries in Euclidean space. The masses that its methods take are in the detector's frame."""

    rate: float  # of mergers here and now, per Gpc³ and year
    table: Callable[[], Array]  # as in mass_models.py

    @cached_property
    def _masses(self) -> Array:
        return self.table().sum(axis=1)

    def redshift(self, distance: Real) -> Real:
        return 0.0

    def mergers(self, chirp_mass: Real, distance: Real) -> Real:
        """Per second of our clock, unit of ln chirp_mass and Mpc³ of luminosity distance."""
        at_source = np.log(chirp_mass / (1 + self.redshift(distance)))
        return self.rate * 1e-9 / YEAR * np.interp(at_source, LOG_MASSES, self._masses)

    def binaries(self, chirp_mass: Real, f: Real, distance: Real) -> Real:
        """Per unit of ln chirp_mass and ln f_in, and Mpc³ of luminosity distance."""
        return self.mergers(chirp_mass, distance) * f / newtonian_fdot(chirp_mass, f)

    def counts_at(self, chirp_mass: Real, f: Real, reach_cubed: Real, snr: Real) -> Real:
        """What `counts` would be, were all space like the shell where sources have this SNR.

        Its sources per unit of SNR are this times 3 COUNTED_SNR³ / SNR⁴.
        """
        volume = 4 * np.pi / 3 * reach_cubed / COUNTED_SNR**3
        return volume * self.binaries(chirp_mass, f, FURTHER * np.cbrt(reach_cubed) / snr)

    def counts(self, chirp_mass: Real, f: Real, reach_cubed: Real) -> Real:
        """Sources above COUNTED_SNR per unit of ln chirp_mass and ln f_in.

        `reach_cubed` is the mean cube of the SNR at 1 Mpc.
        """
        return self.counts_at(chirp_mass, f, reach_cubed, COUNTED_SNR)

    def expected(self, chirp_mass: Array, f: Array, duration: float) -> Array:
        """`counts` in the Sangria noise, without looking at any data."""
        return self.counts(chirp_mass, f, model_reach_cubed(chirp_mass, f, duration))

    def mass_ratios(self, chirp_mass: float, distance: float = 0.0) -> Array:
        """The chance of each of the RATIOS."""
        row = round(np.log(chirp_mass / (1 + self.redshift(distance))) / STEP)
        weights = self.table()[max(row, 0)] + 1e-30
        return weights / weights.sum()


GWTC3 = Population(17.0, mass_models.gwtc3)
GWTC5_EUCLIDEAN = Population(23.0, mass_models.gwtc5)
