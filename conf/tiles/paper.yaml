# The paper's 2680 tiles, holes included.
defaults:
  - default

grid: paper
max_eccentricity: 0.01
