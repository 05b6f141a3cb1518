"""Populations in an expanding universe. They need Astropy, which the plan of a search does without."""

from dataclasses import dataclass

from raysearch.common import Real
from raysearch.physics.cosmology import comoving_share, redshift_at
from raysearch.physics.population import COUNTED_SNR, GWTC5_EUCLIDEAN, Population

# The SNRs, over COUNTED_SNR, in the middles of six shells of equal volume.
SHELLS = [((i + 0.5) / 6) ** (-1 / 3) for i in range(6)]


@dataclass(frozen=True)
class Redshifted(Population):
    """Its rate per comoving volume and second at the source grows as (1 + z)^κ."""

    kappa: float

    def redshift(self, distance: Real) -> Real:
        return redshift_at(distance)

    def mergers(self, chirp_mass: Real, distance: Real) -> Real:
        growth = (1 + self.redshift(distance)) ** (self.kappa - 1)  # the 1 is time dilation
        return super().mergers(chirp_mass, distance) * growth * comoving_share(distance)

    def counts(self, chirp_mass: Real, f: Real, reach_cubed: Real) -> Real:
        each = (self.counts_at(chirp_mass, f, reach_cubed, COUNTED_SNR * x) for x in SHELLS)
        return sum(each) / len(SHELLS)


GWTC5 = Redshifted(GWTC5_EUCLIDEAN.rate, GWTC5_EUCLIDEAN.table, kappa=2.54)
