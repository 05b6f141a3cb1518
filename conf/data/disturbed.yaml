# Simulated data with all that makes real noise unlike the model.
defaults:
  - default

disturbances:
  cyclostationary: 0.6
  drift: 0.15
  glitches_per_day: 0.5
  galactic_binaries: 8
