# The paper's 2680 tiles, holes included.
defaults:
  - default

chirp_mass: [5.0, 100.0]
grid: paper
max_eccentricity: 0.01
