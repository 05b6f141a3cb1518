"""Campaigns of injections from Python: their weights, their volumes, and injections into the data."""

import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED, at_snr
from scipy import integrate

import raysearch
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.redshifted import GWTC5
from raysearch.record.results import rows
from raysearch.sensitivity.efficiency import snr_weights
from raysearch.simulation.simulate import optimal_snr

DAYS, REGION = 10, ((30, 45), (0.016, 0.018))


def measure(data, settings=(), **options):
    return raysearch.measure_sensitivity(
        data, *REGION, settings=UNMEASURED | dict(settings), **options
    )


def test_the_weights_of_the_snrs_integrate_the_efficiency():
    snrs, shares = np.array([5.0, 8, 9, 14]), np.array([0.1, 0.4, 0.9, 0.8])
    slow = integrate.quad(lambda x: 3 * np.interp(x, snrs, shares) / x**4, 5, 1e3, points=snrs)[0]
    assert snr_weights(snrs) @ shares == pytest.approx(slow, rel=1e-4)


@pytest.mark.parametrize("uniform", [False, True])
def test_the_weights_add_up_to_the_population_whatever_was_drawn(uniform, tmp_path):
    """All are found at SNR 16, so they stand for an eighth of the sources above SNR 8."""
    data = raysearch.simulate([], days=DAYS, psd="model")
    band = (0.016, 0.017 if uniform else 0.018)  # half of the uniform draws fall outside theirs
    settings = {"sensitivity.uniform": uniform, "sensitivity.f_in": band}
    measured = measure(data, settings, injections=100 if uniform else 30, snrs=[16], depth=0.1)
    own, (cell,) = measured.injections, rows(measured.sensitive_volume)
    mass, f = np.meshgrid(np.geomspace(30, 45, 40), np.geomspace(*band, 9))
    area = np.log(45 / 30) * np.log(band[1] / band[0])
    above_8 = GWTC5.expected(mass, f, DAYS * DAY).mean() * area
    assert own["found"].mean() > 0.95
    assert own["weight"] @ own["found"] == pytest.approx(above_8 / 8, rel=0.25)
    if uniform:  # the population's draws leave too few at the heavy end of the cell
        assert own["volume"] @ own["found"] / area == pytest.approx(cell["volume"], rel=0.25)
    assert 5.5 < 16 * np.cbrt(cell["volume"] / cell["predicted_volume"]) < 8  # the effective SNR
    for row in rows(own)[:3]:
        source = raysearch.Source(
            "", **{key: row[key] for key in (*raysearch.PARAMETERS, "distance")}
        )
        assert optimal_snr(source, DAYS * DAY, SangriaNoise(), AnalyticOrbits()) == pytest.approx(
            16, rel=0.03
        )
    assert {path.name for path in measured.save(tmp_path)} >= {
        "sensitive_volume.csv",
        "sensitive_volume.png",
    }


def test_injections_into_the_data_are_found_beside_their_own_source():
    data = raysearch.simulate([at_snr(SOURCE, 25, DAYS)], days=DAYS, duty_cycle=0.8)
    measured = measure(data, injections=4, snrs=[2, 20], into="data")
    own = measured.injections
    assert own["found"].tolist() == [False] * 4 + [True] * 4
    assert np.sqrt(own["upsilon"][4:]) == pytest.approx(20, abs=3.5)
    assert "Injections in SIMULATED" in repr(measured) and len(measured.to_dataframe()) == 8


def test_bad_arguments_are_named():
    with pytest.raises(raysearch.RaysearchError, match="into = both"):
        measure(raysearch.simulate([], days=1), into="both")
