# /// script
# requires-python = ">=3.12"
# dependencies = ["lisaorbits==3.1.0", "lisagwresponse==3.0.2", "pytdi==2.2.1", "astropy", "h5py"]
# ///
"""Write a Mojito file of one source on Keplerian orbits, using none of raysearch.

The orbits also go into a lisaorbits file beside it. The signal is a Newtonian chirp without
noise. The file's attribute `snr_squared` is its SNR² in the Sangria model's instrument noise,
from a plain Fourier transform of A, E and T.

    uv run --no-project experiments/makers/make_keplerian.py keplerian.h5 [days]
"""

import sys

import h5py
import numpy as np
from astropy.coordinates import SkyCoord
from lisagwresponse import ReadStrain
from lisaorbits import KeplerianOrbits
from pytdi import michelson

C, LASER, START, DT = 299_792_458.0, 2.816e14, 9.7e7, 5.0
MASS, F_IN, AMPLITUDE, COS_I = 32.0 * 4.925490947641267e-6, 0.0235, 1.2e-21, 0.6
LINKS = ("12", "23", "31", "13", "32", "21")


def strain(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    life = 5 / 256 * MASS ** (-5 / 3) * (np.pi * F_IN) ** (-8 / 3)
    left = 1 - (t - START) / life
    phase, a = 16 / 5 * np.pi * F_IN * life * (1 - left ** (5 / 8)), AMPLITUDE * left**-0.25
    return a * (1 + COS_I**2) * np.cos(phase), 2 * a * COS_I * np.sin(phase)


def snr_squared(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    f = np.fft.rfftfreq(len(x), DT)
    band = (f > 0.99 * F_IN) & (f < 0.029)
    f = f[band]
    w = 2 * np.pi * f * 2.5e9 / C
    mass = (2.4e-15 / (2 * np.pi * f * C)) ** 2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    optics = (7.9e-12 * 2 * np.pi * f / C) ** 2 * (1 + (2e-3 / f) ** 4)
    common = 32 * (np.sin(w) * np.sin(2 * w)) ** 2
    a = common * (2 * (3 + 2 * np.cos(w) + np.cos(2 * w)) * mass + (2 + np.cos(w)) * optics)
    t = 2 * common * ((1 - np.cos(w)) * optics + 8 * np.sin(w / 2) ** 4 * mass)
    channels = np.array([(z - x) / 2**0.5, (x - 2 * y + z) / 6**0.5, (x + y + z) / 3**0.5])
    return float(4 * DT / len(x) * (np.abs(np.fft.rfft(channels)[:, band]) ** 2 / [a, a, t]).sum())


def main(path: str, days: str = "30") -> None:
    orbits, pad = KeplerianOrbits(), 200
    t = START + DT * np.arange(-pad, int(float(days) * 86_400 / DT) + pad)
    fine = np.arange(t[0] - 1000, t[-1] + 1000, DT / 2)
    sky = SkyCoord(2.0, 0.5, unit="rad", frame="barycentricmeanecliptic").icrs
    orbit_file = f"{path.removesuffix('.h5')}_orbits.h5"
    orbits.write(orbit_file, t0=t[0] - 1e5, dt=2e4, size=int((t[-1] - t[0]) / 2e4) + 12, mode="w")
    source = ReadStrain(fine, *strain(fine), ra=sky.ra.rad, dec=sky.dec.rad, orbits=orbit_file)
    links = np.array([int(link) for link in LINKS])
    response, delays = source.compute_gw_response(t, links), orbits.compute_ltt(t, links)
    rates = orbits.compute_ltt_derivative(t, links)
    beats = {f"eta_{link}": response[:, i] for i, link in enumerate(LINKS)}
    timing = [{f"d_{link}": each[:, i] for i, link in enumerate(LINKS)} for each in (delays, rates)]
    combinations = michelson.X2_ETA, michelson.Y2_ETA, michelson.Z2_ETA
    xyz = [c.build(timing[0], 1 / DT, timing[1])(beats)[pad:-pad] for c in combinations]

    sparse = np.arange(t[0], t[-1] + 20_000, 10_000)
    with h5py.File(path, "w") as file:
        file.attrs.update(laser_frequency=LASER, snr_squared=snr_squared(*xyz))
        for name, values in zip(("X2", "Y2", "Z2"), xyz, strict=True):
            file[f"tdis/{name}"] = LASER * values
        for i, position in enumerate(orbits.compute_position(sparse).transpose(1, 0, 2), start=1):
            file[f"orbits/sc_position_{i}"] = position
        file.create_group("tdis/sampling").attrs.update(t0=START, dt=DT, size=len(xyz[0]))
        file.create_group("orbits/sampling").attrs.update(t0=sparse[0], dt=10_000, size=len(sparse))
    print(f"SNR² = {snr_squared(*xyz):.1f}, at 32 solar masses and {1e3 * F_IN} mHz")


if __name__ == "__main__":
    main(*sys.argv[1:])
