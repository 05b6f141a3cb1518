# @package _global_
# The quickstart at four duty cycles, as one MLflow run each.
defaults:
  - quickstart
  - _self_

name: duty_cycle
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      gaps.duty_cycle: 1.0,0.85,0.7,0.55
