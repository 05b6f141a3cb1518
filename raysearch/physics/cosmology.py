"""Redshifts and volumes in Astropy's Planck18 cosmology. Distances are luminosity distances in Mpc."""

from functools import cache

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.masses import heavier_mass


@cache
def _table() -> tuple[Array, Array, Array]:
    """Distances, their redshifts, and the `comoving_share` at each."""
    from astropy.cosmology import Planck18  # slow to import

    z = np.append(0, np.geomspace(1e-4, 100, 1000))
    distance = Planck18.luminosity_distance(z).to_value("Mpc")
    comoving, slope = distance / (1 + z), Planck18.hubble_distance.value * Planck18.inv_efunc(z)
    return distance, z, slope / (comoving + (1 + z) * slope) / (1 + z) ** 2


def redshift_at(distance: Real) -> Real:
    return np.interp(distance, *_table()[:2])


def comoving_share(distance: Real) -> Real:
    """The comoving volume of a thin shell, over the 4π D² dD that it would have in Euclidean space."""
    distances, _, shares = _table()
    return np.interp(distance, distances, shares)


def source_frame(samples: dict[str, Array]) -> dict[str, Array]:
    """The redshift and the source-frame masses of a posterior. Nothing, if it has no distance."""
    if "distance" not in samples:
        return {}
    z, ratio = np.array(redshift_at(samples["distance"])), samples["mass_ratio"]
    chirp_mass = samples["chirp_mass"] / (1 + z)
    heavier = np.array(heavier_mass(chirp_mass, ratio))
    return {
        "redshift": z,
        "chirp_mass_source": chirp_mass,
        "mass1_source": heavier,
        "mass2_source": heavier * ratio,
    }
