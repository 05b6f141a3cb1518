from dataclasses import astuple, replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import raysearch
from raysearch.conditioning.tranches import model_tranches
from raysearch.families.eccentric import (
    ECCENTRIC,
    Orbit,
    OrbitHarmonic,
    amplitude_of,
    braking_index,
    decayed,
    enhancement,
)
from raysearch.families.family import Angles, Signal
from raysearch.families.free_chirp import FreeChirp
from raysearch.families.inspiral import Binary
from raysearch.formats.catalogue import read_catalogue
from raysearch.inference.eccentric_posterior import EccentricPosterior
from raysearch.inference.posterior import sample
from raysearch.physics.constants import DAY, SOLAR_MASS, YEAR
from raysearch.physics.newtonian import apparent_mass, newtonian_fdot
from raysearch.search.tiles import Region
from raysearch.statistic.heterodyne import Follower, Heterodyne
from raysearch.statistic.signals import inject
from raysearch.statistic.track import Remainder

ORBITS = st.builds(
    Orbit,
    st.floats(5, 50),
    st.floats(0.001, 0.005),
    st.floats(0.05, 0.25),
    st.floats(0.01, 0.7),
    st.floats(-0.9, 0.9),
    st.floats(0, 6),
)
ELLIPTIC = replace(SOURCE, chirp_mass=25.0, f_in=0.007, eccentricity=0.35, anomaly=1.0)


def signal_of(source, highest=12):
    numbers = tuple(n for n in source.harmonics if n <= highest)
    return Signal(ECCENTRIC, astuple(source.orbit), source.angles, numbers)


@pytest.mark.parametrize("e", [0.1, 0.5, 0.8])
def test_amplitudes_are_those_of_a_kepler_orbit(e):
    anomaly = np.linspace(0, 2 * np.pi, 1024, endpoint=False)
    u = optimize.newton(
        lambda u: u - e * np.sin(u) - anomaly, np.pi + 0 * anomaly, lambda u: 1 - e * np.cos(u)
    )
    place = np.cos(u) - e + 1j * np.sqrt(1 - e**2) * np.sin(u)
    n = np.arange(1, 40)
    strain = n**2 / 4 * np.fft.fft(place**2)[n] / len(u)  # the quadrupole's second derivative
    np.testing.assert_allclose(amplitude_of(n, e), strain, atol=1e-10)


@pytest.mark.parametrize("e", [0.2, 0.7])
def test_a_wide_orbit_follows_peters_and_einstein(e):
    orbit = Orbit(1.0, 2e-4, 0.2, e, 0.0, 0.0)
    second, third = (OrbitHarmonic(orbit, n).track(0.0) for n in (2, 3))
    assert second.fdot == pytest.approx(newtonian_fdot(1, 2e-4) * enhancement(e), rel=1e-4)
    advance = 3 * (np.pi * SOLAR_MASS / 0.2**0.6 * 2e-4) ** (2 / 3) / (1 - e**2)
    assert 1.5 * second.f - third.f == pytest.approx(1e-4 * advance, rel=1e-4)

    def by_e(e):  # Peters (1964), equation 5.14
        return e ** (29 / 19) * (1 + 121 / 304 * e**2) ** (1181 / 2299) / (1 - e**2) ** 1.5

    scale = (1 - e**2) / e ** (12 / 19) / (1 + 121 / 304 * e**2) ** (870 / 2299)
    life = 48 / 19 * scale**4 * integrate.quad(by_e, 0, e)[0] * Binary(1.0, 2e-4).time_to_merger
    assert orbit.time_to_merger == pytest.approx(life, rel=2e-4)
    step = np.log(enhancement(decayed(e, 1.05)) / enhancement(decayed(e, 1 / 1.05))) / np.log(
        1.05**2
    )
    assert braking_index(e) == pytest.approx(11 / 3 + step, abs=0.02)


def test_a_nearly_circular_orbit_is_taylorf2ecc():
    binary, orbit = Binary(30, 0.02, 2 / 3, 0.003), Orbit(30, 0.02, 0.24, 0.003, 0.0, 0.0)
    t = np.linspace(0, YEAR, 20)
    assert np.ptp(OrbitHarmonic(orbit, 2).track(t).phase - binary.track(t).phase) < 1
    assert orbit.time_to_merger == pytest.approx(binary.time_to_merger, abs=30)  # 3PN is left out


@given(ORBITS)
def test_the_kernel_is_the_twin_and_points_are_shapes(orbit):
    shapes = np.array([astuple(orbit)])
    span = min(2 * YEAR, orbit.time_to_merger / 3)
    follower = Follower(ECCENTRIC, (1, 2, 5), np.linspace(DAY, span, 60))
    errors = np.abs(follower(shapes) - follower.in_numpy(shapes)).max(axis=(0, 1, 2))
    assert (errors < [2e-3, 1e-10, 1e-4]).all()
    np.testing.assert_allclose(ECCENTRIC.shapes(ECCENTRIC.points(shapes)), shapes, rtol=1e-6)


@pytest.mark.parametrize("e", [0.2, 0.6])
def test_a_free_chirp_follows_any_harmonic(e):
    t = np.linspace(0, YEAR, 30)
    track = OrbitHarmonic(Orbit(30, 0.004, 0.25, e, 0.0, 0.0), 3).track(t)
    mass, f = apparent_mass(track.f[0], track.fdot[0]), track.f[0]
    free, circular = (FreeChirp(mass, f, k).track(t).phase for k in (braking_index(e), 11 / 3))
    assert np.ptp(free - track.phase) < 0.01 * np.ptp(circular - track.phase)


def test_a_simulation_has_every_harmonic_at_its_distance():
    source = at_snr(ELLIPTIC, 20, 30)
    data = Remainder(raysearch.simulate([source], days=30, noise=False).tranches(source.f_in))
    signal = signal_of(source)
    assert data.upsilon(signal) == pytest.approx(400, rel=0.02)
    assert data.upsilon(replace(signal, numbers=(2,))) < 250
    fast = Heterodyne(data, signal).sums(np.array([signal.shape]), np.array([signal.angles[:2]]))
    assert fast[0, 0] == pytest.approx(data.upsilon(signal), rel=0.012)
    distance = np.exp(EccentricPosterior(data, signal, Region()).low[-1] + 5)
    assert distance == pytest.approx(source.distance, rel=0.02)
    with pytest.raises(raysearch.RaysearchError, match=r"eccentricity = 0\.85"):
        raysearch.simulate([replace(source, eccentricity=0.85)], days=1)


def test_a_catalogue_evolves_an_eccentric_source(tmp_path):
    head = "chirp_mass,f_in,eccentricity,longitude,latitude,inclination,polarisation,distance,reference_time"
    (tmp_path / "c.csv").write_text(f"{head}\n30,0.008,0.5,1,0.2,0.3,0.4,100,0\n")
    (first,), (later,) = (read_catalogue(tmp_path / "c.csv", start).sources for start in (0, 1e7))
    assert later.eccentricity < 0.499
    for n in (2, 4):
        phases = [
            s.harmonics[n].track(t).phase - 2 * s.phase for s, t in ((first, 2e7), (later, 1e7))
        ]
        assert abs(np.exp(1j * np.subtract(*phases)) - 1) < 1e-3


def test_the_posterior_covers_the_truth(rng):
    data = model_tranches(YEAR, 21_600).band(0.002, 0.04).redrawn(rng)
    inject(data, ELLIPTIC, 22)
    samples, _ = sample(
        EccentricPosterior(Remainder(data), signal_of(ELLIPTIC, 5), Region()), 400, rng
    )
    truth = vars(ELLIPTIC) | {"time_to_merger": ELLIPTIC.time_to_merger}
    for name in ("chirp_mass", "eccentricity", "time_to_merger", "longitude", "latitude"):
        assert 0.002 < np.mean(samples[name] < truth[name]) < 0.998
    assert samples["eccentricity"].std() < 0.02 and samples["longitude"].std() < 0.03


def test_a_harmonic_that_begins_above_the_band_adds_nothing():
    data = model_tranches(10 * DAY, DAY / 4).band(0, 0.1)
    signal = Signal(ECCENTRIC, (30, 0.014, 0.25, 0.5, 0, 0), Angles(1.0, 0.5), (2, 20))
    overlaps, norms = Remainder(data).inner_products(signal)
    assert norms[0].all() and not (norms[1].any() or overlaps.any())
