# Tiles of the paper's size, over the whole region.
defaults:
  - default

grid: regular
