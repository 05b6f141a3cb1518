# @package _global_
# The paper's region, then the backgrounds. Give data.path, or the Yorsh catalogue is simulated.
name: yorsh
tiles:
  chirp_mass: [5.0, 100.0]
