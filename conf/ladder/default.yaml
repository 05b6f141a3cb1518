segments: [50, 32, 20, 12, 7, 4, 2, 1]
seeding: lattice
depth: 1.0
budget_minutes: null
mismatch: 0.22
# The rest apply to random seeding.
kernel: fast
particles: 20000
iterations: 30
