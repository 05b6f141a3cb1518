# The paper's swarms and kernel, with 1e8 evaluations in each tile: a job for GPUs.
defaults:
  - swarm

kernel: fresnel
particles: 200000
iterations: 165
