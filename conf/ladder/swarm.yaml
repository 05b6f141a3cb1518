# The paper's random swarms in place of the lattice, on the fast kernel.
defaults:
  - default

seeding: random
