chirp_mass: [5.0, 300.0]
f_in: [0.001, 0.1]
mass_ratio: [0.1, 1.0]
max_eccentricity: 0.8
grid: adaptive
chirp_mass_step: 5.0
f_in_steps: [0.0001, 0.001]
least_days_in_band: 4.0
