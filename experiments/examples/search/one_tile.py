"""Search one tile blind: of the file given as an argument, or else of a simulation."""

import sys

import raysearch

if len(sys.argv) > 1:
    data = raysearch.load(sys.argv[1])
else:
    hidden = raysearch.Source("hidden", chirp_mass=38.2, f_in=0.01143, latitude=0.7, distance=70)
    data = raysearch.simulate([hidden], days=90, duty_cycle=0.85)

for fit in raysearch.search_tile(data, chirp_mass=(35, 40), f_in=(0.011, 0.012)):
    print(f"Υ₁ = {fit['upsilon']:.0f}: {fit['chirp_mass']:.1f} M☉ at {1e3 * fit['f_in']:.2f} mHz")
