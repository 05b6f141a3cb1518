path: null
catalogue: null
orbits: null
tdi_generation: null
first_days: null
time_reversed: false
# The rest apply to simulated data, made when there is no path.
days: 730.5
noise: true
disturbances:
  cyclostationary: 0.0
  drift: 0.0
  glitches_per_day: 0.0
  galactic_binaries: 0
cache_dir: null
