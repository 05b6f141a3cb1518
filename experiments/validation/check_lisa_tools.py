"""Search what make_with_lisa_tools.py wrote, and compare Υ₁ with the SNR² outside the gaps.

    python check_lisa_tools.py FOLDER

That SNR² is found here, at 4 Hz, from the signal alone and the spectrum of the noise alone.
The noise adds its own overlap to Υ₁. Data with the signal's sign reversed cancel that.
"""

import sys
from pathlib import Path

import h5py
import numpy as np
from scipy import signal

import raysearch
from raysearch.formats.catalogue import read_catalogue
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import AET_FROM_XYZ

folder = Path(sys.argv[1])
series = {}
for name in ("data", "signal"):
    with h5py.File(folder / f"{name}.h5") as file:
        xyz = [file[f"tdis/{c}2"][()] / file.attrs["laser_frequency"] for c in "XYZ"]
        series[name], good = AET_FROM_XYZ @ xyz, file["tdis/tdi_flags"][()] == 0
        start, dt = (file["tdis/sampling"].attrs[key] for key in ("t0", "dt"))

(source,) = read_catalogue(folder / "catalogue.csv", start).sources
wave, noise = series["signal"], series["data"] - series["signal"]
f, psd = signal.welch(noise, 1 / dt, ("kaiser", 30), 2**17, noverlap=7 * 2**14)
band, model = (f > 0.006) & (f < 0.026), SangriaNoise(0)  # it lends its shape to a line's fit
ratio = psd[:, band] / model.psd(f[band])
ratio[:2] = ratio[:2].mean(axis=0)
middle = np.atleast_1d(source.binary.frequency(dt * len(good) / 2))
level = np.polyval(np.polyfit(f[band], ratio.T, 1), middle) * model.psd(middle)[:, 0]
parts = 2 * dt * wave[:, good] / level[:, None]  # the signal is narrow, so its noise is white
snr2 = (parts * wave[:, good]).sum()

t, orbits = start + dt * np.arange(len(good)), folder / "orbits.h5"
A, E, T = np.where(good, noise - wave, np.nan)
both = (
    raysearch.load(folder / "data.h5", orbits=orbits),
    raysearch.from_arrays(t, A=A, E=E, T=T, orbits=orbits),
)
found, at_truth = [], []
for data in both:
    results = raysearch.find_sources(data, (20, 50), (0.006, 0.024), realisations=30)
    print(data, results, sep="\n")
    found.append(results.candidates["upsilon"][0] / snr2)
    at_truth.append(raysearch.upsilon(data, source.template, kernel="reference")[0] / snr2)
print(f"SNR {snr2**0.5:.1f} at {1e3 * source.f_in:.3f} mHz. Υ₁ over SNR²:")
print(f"found {found[0]:.3f}, reversed {found[1]:.3f}, mean {np.mean(found):.3f}")
print(f"at the catalogue's own parameters, mean {np.mean(at_truth):.3f}")
