# @package _global_
# LISA's nominal mission: the whole space of 4.5 simulated years, at 85% duty cycle.
defaults:
  - override /gaps: paper
  - override /ladder: long
  - override /background: none

name: mission
data:
  days: 1643.625
noise:
  foreground_years: 4.5
