# @package _global_
# As yorsh, with the paper's gaps.
defaults:
  - override /gaps: paper

name: yorsh_gaps
