# /// script
# requires-python = ">=3.12"
# dependencies = ["lisaorbits==3.1.0", "astropy==7.2.0", "numpy", "scipy", "h5py"]
# ///
"""Write a Mojito file in which signals and noise both see unequal arms, using none of raysearch.

Two binaries cross the null at 30 mHz: 8 solar masses from 29.65 mHz, and 20 from 28.6 mHz. Their
SNR is optimal under the full covariance of X, Y and Z. The only noises are optical and test-mass.
"""

import argparse
from itertools import pairwise

import h5py
import numpy as np
from astropy.coordinates import SkyCoord
from lisaorbits import KeplerianOrbits
from scipy import fft
from scipy.interpolate import CubicSpline

C, LASER, DT, SOLAR_MASS = 299_792_458.0, 2.816e14, 10.0, 4.925490947e-6
LINKS = [12, 23, 31, 13, 32, 21]
SOURCES = (8, 0.02965, 2.0, 0.5), (20, 0.0286, 4.0, -0.4)  # chirp mass, f_in, longitude, latitude
ORBIT_STEP, NODE_STEP = 1e4, 500.0  # s between the orbit's points, and between exact responses
BLOCK, MARGIN = (
    2048,
    256,
)  # samples: the arms are fixed for two blocks; the delays fit in the margin


class Constellation:
    def __init__(self, duration):
        orbits, self.times = KeplerianOrbits(), np.arange(-2e5, duration + 2e5, ORBIT_STEP)
        self.metres = orbits.compute_position(self.times)
        self.position = CubicSpline(self.times, self.metres / C)  # in light seconds
        self.travel_time = CubicSpline(self.times, orbits.compute_ltt(self.times, np.array(LINKS)))

    def terms(self, t):
        """Each link's part in TDI 2: channel, sign, receiver, sender, its delay and its travel time."""
        for channel in range(3):
            for sign, path in (1, "131212131"), (-1, "121313121"):
                delay = np.zeros_like(t)
                for receiver, sender in pairwise((int(p) - 1 + channel) % 3 + 1 for p in path):
                    travel = self.travel_time(t - delay)[..., LINKS.index(10 * receiver + sender)]
                    yield channel, sign, receiver, sender, delay, travel
                    delay = delay + travel

    def transfer(self, f, t):
        """From the six optical and the six test-mass noises to X, Y and Z, of shape (3, 12, len(f))."""
        matrix = np.zeros((3, 12, len(f)), complex)
        for channel, sign, receiver, sender, delay, travel in self.terms(t):
            link, opposite = (
                LINKS.index(10 * receiver + sender),
                LINKS.index(10 * sender + receiver),
            )
            delayed = sign * np.exp(-2j * np.pi * f * delay)
            matrix[channel, [link, 6 + link]] += delayed
            matrix[channel, 6 + opposite] += delayed * np.exp(-2j * np.pi * f * travel)
        return matrix


def link_spectra(f):
    """The PSD of each of those twelve noises."""
    optics = (7.9e-12 * 2 * np.pi * f / C) ** 2 * (1 + (2e-3 / f) ** 4)
    mass = (2.4e-15 / (2 * np.pi * f * C)) ** 2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    return np.repeat([optics, mass], 6, axis=0)


def noise(arms, size, rng):
    """Overlapping blocks of the links' noises each pass through the arms as they are at that time."""
    f = fft.rfftfreq(size, DT).clip(1 / (size * DT))
    band = np.sin(np.pi / 2 * np.clip([(f - 5e-5) / 5e-5, (0.05 - f) / 0.002], 0, 1)).prod(0) ** 2
    white = fft.rfft(rng.standard_normal((12, size)))
    links = fft.irfft(white * np.sqrt(link_spectra(f) / (2 * DT)) * band, size)
    links = np.pad(links, ((0, 0), (2 * BLOCK, 4 * BLOCK)), "wrap")
    xyz, length = np.zeros((3, links.shape[1] + BLOCK)), 2 * (BLOCK + MARGIN)
    window = np.sin(np.pi * (np.arange(2 * BLOCK) + 0.5) / (2 * BLOCK)) ** 2
    for first in range(BLOCK, size + 2 * BLOCK, BLOCK):
        block = np.pad(links[:, first : first + 2 * BLOCK] * window, ((0, 0), (MARGIN, MARGIN)))
        matrix = arms.transfer(fft.rfftfreq(length, DT), np.array((first - BLOCK) * DT))
        begin = first - MARGIN
        xyz[:, begin : begin + length] += fft.irfft((matrix * fft.rfft(block)).sum(1), length)
    return xyz[:, 2 * BLOCK : 2 * BLOCK + size]


def signal(arms, t, mass, f_in, longitude, latitude):
    """X, Y and Z of a Newtonian chirp, at an SNR of 1."""
    life = 5 / 256 * (mass * SOLAR_MASS) ** (-5 / 3) * (np.pi * f_in) ** (-8 / 3)
    nodes = NODE_STEP * np.arange(-2, t[-1] // NODE_STEP + 4)
    sky = SkyCoord(longitude, latitude, unit="rad", frame="barycentricmeanecliptic")
    k = -sky.icrs.cartesian.xyz.value
    u = np.cross([0, 0, 1], k) / np.hypot(*k[:2])
    v = np.cross(k, u)

    def phase(time):
        return 16 / 5 * np.pi * f_in * life * (1 - (1 - time / life) ** (5 / 8))

    def strain(time):
        """Without the phase at the nodes, so that it varies slowly."""
        return (1 - time / life) ** -0.25 * np.exp(1j * (phase(time) - phase(nodes)))

    envelope = np.zeros((3, len(nodes)), complex)
    for channel, sign, receiver, sender, delay, travel in arms.terms(nodes):
        arrival, departure = nodes - delay, nodes - delay - travel
        to, origin = (
            arms.position(arrival)[:, receiver - 1],
            arms.position(departure)[:, sender - 1],
        )
        n = (to - origin) / np.linalg.norm(to - origin, axis=1, keepdims=True)
        pattern = 1.64 * ((n @ u) ** 2 - (n @ v) ** 2) - 3.2j * (n @ u) * (n @ v)
        change = strain(departure - origin @ k) - strain(arrival - to @ k)
        envelope[channel] += sign * pattern * change / (2 * (1 - n @ k))

    # Next to a null, the noise must be taken at the frequency that LISA sees.
    times, seen = nodes[2:-3:10], envelope[:, 2:-3:10].T
    place, velocity = (arms.position(times, order).mean(axis=1) @ k for order in (0, 1))
    f = f_in * (1 - (times - place) / life) ** (-3 / 8) * (1 - velocity)
    matrix = arms.transfer(f, times)
    covariance = np.einsum("akf,kf,bkf->fab", matrix, link_spectra(f), matrix.conj())
    snr2 = np.vdot(seen, np.linalg.solve(covariance, seen[..., None])).real * 10 * NODE_STEP
    return (CubicSpline(nodes, envelope, axis=1)(t) * np.exp(1j * phase(t))).real / np.sqrt(snr2)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output")
    parser.add_argument("--snr", type=float, default=50)
    parser.add_argument("--days", type=float, default=180)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    t = np.arange(0, args.days * 86400, DT)
    arms = Constellation(t[-1])
    xyz = noise(arms, len(t), np.random.default_rng(args.seed))
    xyz += args.snr * sum(signal(arms, t, *source) for source in SOURCES)
    with h5py.File(args.output, "w") as file:
        file.attrs.update(laser_frequency=LASER, snr_squared=args.snr**2)
        for name, channel in zip(("X2", "Y2", "Z2"), xyz, strict=True):
            file[f"tdis/{name}"] = LASER * channel
        for i in range(3):
            file[f"orbits/sc_position_{i + 1}"] = arms.metres[:, i]
        file.create_group("tdis/sampling").attrs.update(t0=0.0, dt=DT, size=len(t))
        orbit = {"t0": arms.times[0], "dt": ORBIT_STEP, "size": len(arms.times)}
        file.create_group("orbits/sampling").attrs.update(orbit)


if __name__ == "__main__":
    main()
