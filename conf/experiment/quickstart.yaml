# @package _global_
# Two simulated years, and three of the paper's tiles. One holds Yorsh source 10.
defaults:
  - override /tiles: regular
  - override /ladder: quick
  - override /background: few

name: quickstart
tiles:
  chirp_mass: [30.0, 45.0]
  f_in: [0.011, 0.012]
