"""Evaluate Υ along a line of templates through a simulated source."""

import numpy as np

import raysearch

source = raysearch.Source("example", chirp_mass=30, f_in=0.015, mass_ratio=0.8, distance=80)
data = raysearch.simulate([source], days=60)

templates = np.tile([getattr(source, name) for name in raysearch.PARAMETERS], (2001, 1))
templates[:, 1] += np.linspace(-1e-5, 1e-5, 2001)
for segments in (20, 1):
    values = raysearch.upsilon(data, templates, segments)
    print(
        f"{segments:2} segments: Υ peaks at {values.max():.0f}, at {templates[values.argmax(), 1]:.7f} Hz"
    )
