# The Ray cluster that this machine is a node of.
defaults:
  - default

address: auto
