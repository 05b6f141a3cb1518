# @package _global_
# As yorsh, with the paper's gaps.
defaults:
  - override /gaps: paper

name: yorsh_gaps
tiles:
  chirp_mass: [5.0, 100.0]
