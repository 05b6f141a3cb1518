"""The populations, against the counts of ../shared/ASTROPHYSICS.md and a slow sum over redshift."""

import numpy as np
import pytest
from astropy.cosmology import Planck18

from raysearch.physics.constants import YEAR
from raysearch.physics.mass_models import LOG_MASSES
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.population import GWTC3, GWTC5_EUCLIDEAN
from raysearch.physics.redshifted import GWTC5, Redshifted

MASS, F = np.meshgrid(np.geomspace(5, 300, 160), np.geomspace(1e-3, 0.1, 90))
CELL = np.log(MASS[0, 1] / MASS[0, 0]) * np.log(F[1, 0] / F[0, 0])


@pytest.mark.parametrize(
    ("population", "years", "count"),
    [
        (GWTC3, 2, 9.3),
        (Redshifted(GWTC3.rate, GWTC3.table, kappa=2.9), 2, 11),
        (Redshifted(GWTC3.rate, GWTC3.table, kappa=2.9), 4.5, 39),
        (GWTC5_EUCLIDEAN, 2, 14),
        (GWTC5, 2, 17),
        (GWTC5, 4.5, 58),
    ],
)
def test_the_counts_above_snr_8(population, years, count):
    assert population.expected(MASS, F, years * YEAR).sum() * CELL == pytest.approx(count, rel=0.1)


@pytest.mark.parametrize("mass", [12.0, 40.0, 150.0])
def test_the_binaries_in_a_shell_are_those_of_its_comoving_volume(mass):
    f, z = 0.006, np.array([0.3, 0.3001])
    distances = Planck18.luminosity_distance(z).to_value("Mpc")
    share = np.interp(np.log(mass / 1.3), LOG_MASSES, GWTC5.table().sum(axis=1))
    mergers = (
        GWTC5.rate * np.diff(Planck18.comoving_volume(z).to_value("Gpc3"))[0] * 1.3**2.54 / 1.3
    )
    slow = share * mergers / YEAR * f / newtonian_fdot(mass, f)
    shell = 4 * np.pi / 3 * np.diff(distances**3)[0]
    assert GWTC5.binaries(mass, f, distances[0]) * shell == pytest.approx(slow, rel=2e-3)
