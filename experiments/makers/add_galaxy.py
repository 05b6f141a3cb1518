# /// script
# requires-python = ">=3.12"
# dependencies = [
#   "lisa-data-challenge==1.2.5",  # built from source: needs g++, libgsl-dev, libfftw3-dev
#   "lisaconstants==2.0.2", "lisaorbits==3.1.0", "astropy==7.2.0",
#   "numpy", "scipy", "h5py", "xarray", "matplotlib", "pyyaml",
# ]
# ///
"""Add the Galaxy's resolvable binaries to a copy of a file from make_dataset.py.

By default, all those above 4 mHz. With --whole, all from 0.5 mHz whose SNR is over about 7; the
file's Gaussian foreground stands for the fainter ones.

The waveforms are the LDC toolbox's FastGB. The population is a sketch, not a published catalogue:
a disc and a bulge, 2000 binaries above 5 mHz, their number falling as f^(-8/3). One in ten
transfers mass, so its frequency falls. The catalogue goes to sky/dgb/cat, as in Sangria.
"""

import argparse
import shutil

import h5py
import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from ldc.lisa.noise import get_noise_model
from ldc.waveform.fastGB import FastGB

HIGHEST = 25e-3  # Hz
ARM = 8.3391  # s
SOLAR_MASS, KPC = 4.925491e-6, 1.029271e11  # s


def population(above_5_mhz, rng, lowest):
    n = round(above_5_mhz * (5e-3 / lowest) ** (8 / 3))
    f = lowest * rng.uniform((lowest / HIGHEST) ** (8 / 3), 1, n) ** (-3 / 8)
    mass = SOLAR_MASS * np.clip(rng.lognormal(np.log(0.33), 0.3, n) * (f / 5e-3) ** 0.3, 0.15, 1.1)
    radius, angle = rng.gamma(2, 2.5, n), rng.uniform(0, 2 * np.pi, n)
    disc = np.array([radius * np.cos(angle), radius * np.sin(angle), rng.logistic(0, 0.1, n)])
    x, y, z = np.where(rng.random(n) < 0.25, rng.normal(0, 0.5, (3, n)), disc)
    x += 8.2  # kpc, to the Galactic centre
    place = SkyCoord(
        u=x, v=y, w=z, unit=units.kpc, frame="galactic", representation_type="cartesian"
    )
    place = place.barycentricmeanecliptic.spherical
    fdot = 96 / 5 * np.pi ** (8 / 3) * mass ** (5 / 3) * f ** (11 / 3)
    columns = {
        "Frequency": f,
        "FrequencyDerivative": fdot * np.where(rng.random(n) < 0.1, -rng.random(n), 1),
        "Amplitude": 2 * mass ** (5 / 3) * (np.pi * f) ** (2 / 3) / (place.distance.kpc * KPC),
        "EclipticLatitude": place.lat.rad,
        "EclipticLongitude": place.lon.rad,
        "Inclination": np.arccos(rng.uniform(-1, 1, n)),
        "Polarization": rng.uniform(0, np.pi, n),
        "InitialPhase": rng.uniform(0, 2 * np.pi, n),
    }
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def rough_snr(binaries, duration):
    """In A and E, with the antenna pattern averaged over the year and the sky."""
    f, c2 = binaries["Frequency"], np.cos(binaries["Inclination"]) ** 2
    grid = np.geomspace(f.min(), f.max(), 500)
    x = 2 * np.pi * grid * ARM
    response = 3 / 20 / (1 + 0.6 * x**2) * 1.5 * (8 * x * np.sin(x) * np.sin(2 * x)) ** 2
    psd = get_noise_model("sangria", grid, wd=2).psd(option="A", tdi2=True)
    power = binaries["Amplitude"] ** 2 * ((1 + c2) ** 2 + 4 * c2)
    return np.sqrt(2 * duration * power * np.interp(f, grid, response / psd))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input")
    parser.add_argument("output")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--above-5-mhz", type=int, default=2000)
    parser.add_argument("--whole", action="store_true")
    args = parser.parse_args()
    binaries = population(
        args.above_5_mhz, np.random.default_rng(args.seed), 5e-4 if args.whole else 4e-3
    )
    shutil.copyfile(args.input, args.output)
    with h5py.File(args.output, "a") as file:
        tdi, dt = file["obs/tdi"][:], file["obs/tdi"].attrs["dt"]
        if args.whole:
            binaries = binaries[rough_snr(binaries, len(tdi) * dt) > 7]
        model = FastGB(T=len(tdi) * dt, delta_t=dt)
        spectra = np.zeros((3, len(tdi) // 2 + 1), complex)
        for row in binaries:
            source = dict(zip(binaries.dtype.names, map(float, row), strict=True))
            drifts_far = (
                args.whole and source["Frequency"] > 0.012
            )  # it would wrap around its window
            channels = model.get_fd_tdixyz(
                template=source, tdi2=True, oversample=32 if drifts_far else 4
            )
            for total, channel in zip(spectra, channels, strict=True):
                first = channel.attrs["kmin"]
                total[first : first + len(channel)] += channel.values
        for name, total in zip("XYZ", spectra, strict=True):
            tdi[name][:, 0] += np.fft.irfft(total, len(tdi)) / dt
        file["obs/tdi"][:] = tdi
        file["sky/dgb/cat"] = binaries[:, None]


if __name__ == "__main__":
    main()
