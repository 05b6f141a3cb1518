import h5py
import numpy as np
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from raysearch.families.inspiral import Binary
from raysearch.physics.constants import ARM, C
from raysearch.physics.newtonian import newtonian_lifetime, strain_amplitude
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import (
    AET_FROM_XYZ,
    observe,
    orientation,
    polarisation_weights,
    tdi_factor,
)


def table(name):
    return np.genfromtxt(DATA / name, delimiter=",", names=True)


def test_waveform_matches_lal():
    lal = table("taylorf2ecc_phase.csv")
    binary = Binary(lal["Mc"], lal["f0"], lal["q"], lal["e0"], beyond_e2=False)
    t = binary.time_at(lal["f"])
    np.testing.assert_allclose(t, lal["t"], atol=0.05, rtol=0)
    np.testing.assert_allclose(binary.time_to_merger - t, lal["tau"], rtol=1e-8)
    np.testing.assert_allclose(binary.track(t).phase, lal["phase"], atol=1e-3, rtol=0)


@pytest.mark.parametrize("e", [0.03, 0.1])
def test_eccentricity_decays_as_peters_equations_say(e):
    """A binary so light and slow that it is Newtonian, against their integration."""

    def slopes(log_f, state):
        e2 = state[0] ** 2
        power = 1 + 73 / 24 * e2 + 37 / 96 * e2**2
        fall = -19 / 18 * state[0] * (1 - e2) * (1 + 121 / 304 * e2) / power
        return fall, 8 / 3 * np.exp(-8 / 3 * log_f) * (1 - e2) ** 3.5 / power

    log_f, mass, f = np.linspace(0.1, 2, 9), 1e-6, 1e-6
    exact = solve_ivp(slopes, (0, 2), [e, 0], t_eval=log_f, rtol=1e-12, atol=1e-14).y[1]
    found = Binary(mass, f, 1, e).time_at(f * np.exp(log_f)) / newtonian_lifetime(mass, f)
    np.testing.assert_allclose(found, exact, rtol=3e-5 * (e / 0.1) ** 8 + 1e-9)


@given(
    st.floats(5, 100), st.floats(0.002, 0.05), st.floats(0.1, 1), st.floats(-1, 1), st.floats(0, 1)
)
def test_track_is_its_own_derivative(mass, f, ratio, spin, share):
    binary = Binary(mass, f, ratio, 0.01, spin, -spin)
    step = 1e-5 * binary.time_to_merger
    t = share * binary.time_at(0.06)
    before, now, after = (binary.track(t + dt) for dt in (-step, 0, step))
    assert (after.phase - before.phase) / (4 * np.pi * step) == pytest.approx(now.f, rel=1e-3)
    assert (after.f - before.f) / (2 * step) == pytest.approx(now.fdot, rel=1e-2, abs=0)
    assert binary.time_at(now.f) == pytest.approx(t, abs=1e-9 * binary.time_to_merger)


def test_orbits_match_the_toolbox():
    values = np.loadtxt(DATA / "orbits.csv", delimiter=",", skiprows=1)
    positions = C * AnalyticOrbits().positions(values[:, 0]).reshape(-1, 9)
    np.testing.assert_allclose(positions, values[:, 1:], atol=1, rtol=0)


@pytest.mark.parametrize(("years", "suffix"), [(0, ""), (2, "_fg")])
def test_noise_matches_the_toolbox(years, suffix):
    ldc = table("sangria_psd.csv")
    expected = [ldc[f"S_{channel}{suffix}"] for channel in "AAT"]
    np.testing.assert_allclose(SangriaNoise(years).psd(ldc["f"]), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["sobhb1", "sobhb5", "sobhb6", "sobhb9", "sobhb10"])
def test_spinning_signal_matches_the_toolbox(name):
    with h5py.File(DATA / "tdi_snippets.h5") as file:
        p, xyz, phase = dict(file[name].attrs), file[name]["xyz"][()], file[name]["phase"][()]
    m1, m2 = p["Mass1"], p["Mass2"]
    mass = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2
    binary = Binary(mass, p["InitialFrequency"], m2 / m1, 0, p["Spin1"], p["Spin2"])
    own = binary.track(p["start_times"]).phase - 2 * p["InitialPhase"]
    np.testing.assert_allclose(own, phase, atol=0.02, rtol=0)

    t = p["start_times"][:, None] + 5.0 * np.arange(xyz.shape[-1])
    sky = p["EclipticLongitude"], p["EclipticLatitude"]
    track, response = observe(binary, *sky, AnalyticOrbits(), t)
    carrier = tdi_factor(track.f, ARM, 2) * np.exp(1j * (track.phase - 2 * p["InitialPhase"]))
    signal = (
        response @ polarisation_weights(p["Inclination"], p["Polarization"]) * carrier[..., None]
    )
    signal = strain_amplitude(mass, binary.f_in, p["Distance"]) * signal.real
    expected = np.einsum("ab,ibt->ita", AET_FROM_XYZ, xyz.astype(float))
    error = np.linalg.norm(signal - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    on_null = np.abs(track.f[:, 0] - 1 / (4 * ARM)) < 5e-5
    assert error[~on_null].max() < 0.015
    assert np.median(error) < 0.003


@given(st.floats(0.1, 3.0), st.floats(0.01, 1.56), st.floats(0, 6))
def test_orientation_inverts_the_polarisation_weights(inclination, psi, phase):
    weights = 3 * np.exp(1j * phase) * polarisation_weights(inclination, psi)
    assert orientation(weights) == pytest.approx((inclination, psi), abs=1e-6)
