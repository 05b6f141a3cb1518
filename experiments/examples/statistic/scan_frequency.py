"""Evaluate Υ along a line of templates through a simulated source."""

import numpy as np

import raysearch

source = raysearch.Source("example", chirp_mass=30, f_in=0.015, mass_ratio=0.8, distance=80)
data = raysearch.simulate([source], days=60)

scan = vars(source) | {"f_in": source.f_in + np.linspace(-1e-5, 1e-5, 2001)}
templates = np.column_stack(np.broadcast_arrays(*(scan[name] for name in raysearch.PARAMETERS)))
for segments in (20, 1):
    values = raysearch.upsilon(data, templates, segments)
    peak = scan["f_in"][values.argmax()]
    print(f"{segments:2} segments: Υ peaks at {values.max():.0f}, at {peak:.7f} Hz")
