# @package _global_
# The paper's own settings, with 1e8 evaluations in each of its 2680 tiles: a job for GPUs.
name: yorsh_paper
gaps:
  drop_tranches: true
noise:
  psd: model
  gate_glitches: false
tranche:
  tukey: 0.1
tiles:
  grid: paper
ladder:
  seeding: random
  kernel: fresnel
  particles: 200000
  iterations: 165
