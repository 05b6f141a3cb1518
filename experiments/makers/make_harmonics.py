# /// script
# requires-python = ">=3.12"
# dependencies = [
#   "lisa-data-challenge==1.2.5",  # built from source: needs g++, libgsl-dev, libfftw3-dev
#   "lisaconstants==2.0.2", "lisaorbits==3.1.0", "astropy==7.2.0",
#   "numpy", "scipy", "h5py", "xarray", "matplotlib", "pyyaml",
# ]
# ///
"""Make two years of noise with sources of several harmonics, or add such sources to a file.

The table's columns are those of harmonics.csv. For the kind `eccentric`, `mass` is the chirp mass
and `f_in` twice the orbit's azimuthal frequency; the orbit is 1PN with the leading tail term. For
`emri`, `mass` is the central one and `f_in` the radial frequency; the orbit is Barack and Cutler's
analytic kludge (gr-qc/0310125). Amplitudes are Peters and Mathews's, and the response the LDC
toolbox's. These are sketches for testing a search, good to about a per cent in chirp mass.
"""

import argparse
import csv
import shutil
from pathlib import Path

import h5py
import make_dataset as ldc
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.special import jv

DAY, SOLAR_MASS = 86400.0, 4.925490947e-6  # s
TOP = 0.0285  # Hz; harmonics fade out below it


class Harmonic:
    """h+ and hx are `weights` times amplitude(t) exp(i phase(t))."""

    def __init__(self, t, phase, amplitude, weights, longitude, latitude):
        self.span, self.weights = (t[0], t[-1]), weights
        self.phase, self.amplitude = (make_interp_spline(t, y, k=5) for y in (phase, amplitude))
        sb, cb, sl, cl = np.sin(latitude), np.cos(latitude), np.sin(longitude), np.cos(longitude)
        self.basis = (
            -np.array([cb * cl, cb * sl, sb]),
            np.array([-sb * cl, -sb * sl, cb]),
            np.array([sl, -cl, 0]),
        )

    def carrier(self, t):
        return np.exp(1j * self.phase(np.clip(t, *self.span)))

    def strain(self, t):
        h = self.amplitude(np.clip(t, *self.span)) * self.carrier(t)
        return self.weights[0] * h, self.weights[1] * h

    def observed(self, nodes):
        """The slow envelope of X, Y, Z at even `nodes`, and the SNR² that they span."""
        f = self.phase(np.clip(nodes, *self.span), 1) / (2 * np.pi)
        fade = (
            np.sin(
                np.pi / 2 * np.clip([(TOP - f) / 0.002, (self.span[1] - nodes) / DAY], 0, 1)
            ).prod(0)
            ** 2
        )
        envelope = ldc.Projection(self).xyz(nodes) / self.carrier(nodes) * fade
        grid = np.geomspace(1e-4, TOP, 3000)
        s_a = np.interp(
            f, grid, ldc.get_noise_model("sangria", grid, wd=2).psd(option="A", tdi2=True)
        )
        s_t = np.interp(f, grid, ldc.get_noise_model("sangria", grid).psd(option="T", tdi2=True))
        return envelope, (np.abs(ldc.aet_mat @ envelope) ** 2 / [s_a, s_a, s_t]).sum() * (
            nodes[1] - nodes[0]
        )


def strength(n, e):
    """The strain of harmonic n, over that of a circular orbit."""
    a, b, c, d, f = (jv(n + k, n * e) for k in range(-2, 3))
    power = (
        (a - 2 * e * b + 2 / n * c + 2 * e * d - f) ** 2
        + (1 - e * e) * (a - 2 * c + f) ** 2
        + 4 / 3 * (c / n) ** 2
    )
    return n * np.sqrt(power / 8)


def wigner(m, angle):
    return (
        {2: 1, 1: 2, 0: 6**0.5, -1: 2, -2: 1}[m]
        * np.cos(angle / 2) ** (2 + m)
        * np.sin(angle / 2) ** (2 - m)
    )


def polarisations(m, inclination):
    near, far = wigner(m, inclination), (-1) ** m * wigner(-m, inclination)
    return near + far, -1j * (near - far)


def evolve(rates, start, duration, end):
    """From t = 0, with a day's margin at both ends."""
    end.terminal = True
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-18, "dense_output": True}
    before = solve_ivp(rates, (0, -DAY), start, **options).y[:, -1]
    orbit = solve_ivp(rates, (-DAY, duration + DAY), before, events=end, **options)
    t = np.linspace(-DAY, orbit.t[-1], 1500)
    return t, *orbit.sol(t)


def eccentric(row, duration):
    eta = row["mass_ratio"] / (1 + row["mass_ratio"]) ** 2
    mass = row["mass"] * SOLAR_MASS / eta**0.6

    def rates(_, y):
        x, e = y[:2]
        u, e2 = 1 - e * e, e * e
        first = (
            -11888
            - 14784 * eta
            + e2 * (87720 - 159600 * eta + e2 * (171038 - 141708 * eta + e2 * (11717 - 8288 * eta)))
        )
        dx = (
            (192 + 584 * e2 + 74 * e2**2) / 15 / u**3.5
            + x * first / 420 / u**4.5
            + 256 / 5 * np.pi * x**1.5 * (1 + 2335 / 192 * e2)
        )
        first = 8 * (8451 + 28588 * eta) + e2 * (
            12 * (54271 * eta - 59834) + e2 * (93184 * eta - 125361)
        )
        de = (304 + 121 * e2) / 15 / u**2.5 - x * first / 2520 / u**3.5
        return (
            np.array([eta * x**5 * dx, -e * eta * x**4 * de, x**1.5, x**1.5 * (1 - 3 * x / u)])
            / mass
        )

    start = [(np.pi * mass * row["f_in"]) ** (2 / 3), row["eccentricity"], 0, 0]
    t, x, e, azimuth, anomaly = evolve(
        rates, start, duration, lambda _, y: y[0] - (np.pi * mass * TOP) ** (2 / 3)
    )
    for n in range(1, 25):
        yield (
            f"n={n}",
            t,
            2 * azimuth + (n - 2) * anomaly,
            x / x[0] * strength(n, e),
            polarisations(2, row["inclination"]),
        )


def emri(row, duration, spin=0.7, tilt=0.5):
    mass, q, s = row["mass"] * SOLAR_MASS, row["mass_ratio"], spin * np.cos(tilt)

    def rates(_, y):
        nu, e = y[:2]
        x, u, e2 = 2 * np.pi * mass * nu, 1 - e * e, e * e
        dnu = (
            u * np.polyval([37 / 96, 73 / 24, 1], e2)
            + x ** (2 / 3) * np.polyval([-13147 / 5376, -3885 / 128, -2561 / 224, 1273 / 336], e2)
            - x * s / u**0.5 * np.polyval([65 / 64, 3143 / 96, 1211 / 24, 73 / 12], e2)
        )
        de = -(
            (304 + 121 * e2) * u * (1 + 12 * x ** (2 / 3))
            - x ** (2 / 3) / 56 * np.polyval([-25211, 108984, 133640], e2)
        ) / 15 + s * x / u**0.5 * np.polyval([263 / 10, 5032 / 15, 1364 / 5], e2)
        apsides = (
            6 * x ** (2 / 3) / u * (1 + x ** (2 / 3) / 4 / u * (26 - 15 * e2)) - 12 * s * x / u**1.5
        )
        return [
            9.6 / np.pi * q / mass**2 * x ** (11 / 3) / u**4.5 * dnu,
            e * q / mass * x ** (8 / 3) / u**3.5 * de,
            2 * np.pi * nu,
            np.pi * nu * apsides,
            4 * np.pi * nu * spin * x / u**1.5,
        ]

    def plunge(_, y):
        return y[0] - ((1 - y[1] ** 2) / (6 + 2 * y[1])) ** 1.5 / (2 * np.pi * mass)

    t, nu, e, anomaly, apsides, node = evolve(
        rates, [row["f_in"], row["eccentricity"], 0, 0, 0], duration, plunge
    )
    for n in range(1, 9):
        for m in 2, 1, 0:
            amplitude = (nu / nu[0]) ** (2 / 3) * strength(n, e) * wigner(m, tilt)
            yield (
                f"n={n} m={m}",
                t,
                n * anomaly + 2 * apsides + m * node,
                amplitude,
                polarisations(m, row["inclination"]),
            )


def signal(row, t):
    """X, Y, Z of the harmonics that hold over 0.5% of the SNR², which it prints."""
    count = max(round(3000 * (t[-1] - t[0]) / (730.5 * DAY)), 300)
    nodes, parts = np.linspace(t[0], t[-1], count), []
    for label, *model in {"eccentric": eccentric, "emri": emri}[row["kind"]](row, t[-1]):
        harmonic = Harmonic(*model, row["longitude"], row["latitude"])
        parts.append((label, harmonic, *harmonic.observed(nodes)))
    total = sum(part[-1] for part in parts)
    xyz = np.zeros((3, len(t)))
    for label, harmonic, envelope, snr2 in parts:
        if snr2 > 0.005 * total:
            mhz, own = harmonic.phase(0, 1) * 500 / np.pi, snr2 / total * row["snr"] ** 2
            print(f"{row['name']} {label}: {mhz:.5f} mHz, SNR² {own:.0f}")
            xyz += (make_interp_spline(nodes, envelope, axis=1)(t) * harmonic.carrier(t)).real
    return xyz * row["snr"] / np.sqrt(total)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table")
    parser.add_argument("output")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--into", help="a file from make_dataset.py; otherwise new noise, at 15 s")
    args = parser.parse_args()
    if args.into:
        shutil.copyfile(args.into, args.output)
    else:
        ldc.DT = 15.0
        ldc.write(args.output, [], 730.5 * DAY, args.seed)
    with Path(args.table).open(newline="") as stream:
        rows = [
            {k: v if k in ("name", "kind") else float(v) for k, v in row.items()}
            for row in csv.DictReader(stream)
        ]
    with h5py.File(args.output, "a") as file:
        tdi = file["obs/tdi"][:]
        for row in rows:
            for name, channel in zip("XYZ", signal(row, tdi["t"][:, 0]), strict=True):
                tdi[name][:, 0] += channel
        file["obs/tdi"][:] = tdi


if __name__ == "__main__":
    main()
