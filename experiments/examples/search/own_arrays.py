"""Search arrays of your own. These come from an LDC file, and lose a day to a gap."""

import sys

import h5py
import numpy as np

import raysearch

with h5py.File(sys.argv[1]) as file:
    tdi = file["obs/tdi"][()].ravel()
tdi["X"][(tdi["t"] > 1e6) & (tdi["t"] < 1e6 + 86_400)] = np.nan

data = raysearch.from_arrays(tdi["t"], X=tdi["X"], Y=tdi["Y"], Z=tdi["Z"])
results = raysearch.find_sources(data, chirp_mass=(35, 40), f_in=(0.011, 0.012), realisations=0)
print(data, results, sep="\n")
results.save("own_arrays")  # the tables and report.html
