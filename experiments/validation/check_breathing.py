"""The Υ₁ of two sources that cross the null at 30 mHz, over the SNR² that they were made with.

python experiments/validation/check_breathing.py breathing.h5 SNR
"""

import sys

import raysearch

SOURCES = (8, 0.02965), (20, 0.0286)  # chirp mass and f_in

data, snr = raysearch.load(sys.argv[1]), float(sys.argv[2])
for mass, f in SOURCES:
    best = raysearch.search_tile(data, (0.98 * mass, 1.02 * mass), (f - 1e-5, f + 1e-5), depth=10)
    print(f"{mass} M☉ from {1e3 * f:g} mHz: {best[0]['upsilon'] / snr**2:.1%}")
