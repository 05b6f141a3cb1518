# @package _global_
# The paper's own settings. With gaps=paper, its search of data with gaps.
defaults:
  - override /noise: paper
  - override /tranche: paper
  - override /tiles: paper
  - override /ladder: paper

name: yorsh_paper
gaps:
  drop_tranches: true
