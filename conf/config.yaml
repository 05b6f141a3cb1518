# docs/configuration.md explains every key.
defaults:
  - data: default
  - gaps: default
  - noise: default
  - tranche: default
  - tiles: default
  - ladder: default
  - background: default
  - compute: default
  - tracking: default
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none
  - _self_

name: search
task: search
output_dir: null
seed: 0
dry_run: false

galaxy:
  subtract: auto
  catalogue: null

calibration:
  trials: null
  surrogates: null

population:
  model: gwtc5

posterior:
  enabled: false
  segments: 1
  steps: 6000
  alert_fap: 0.01

follow:
  results: null
  weak: 10

archival:
  events: null
  start_gps: null
  shifts: [20, 100]
  merger_gps: null

sensitivity:
  snrs: null
  injections: 100
  swarm: true
  fap: 0.01
  uniform: false
  eccentricity: null
  f_in: null
  into: noise

benchmark:
  pygwtf: null
  repeats: 3
  scaling: true

validation:
  size: full
  checks: null
  write_docs: true

# raysearch keeps its own output folder, so Hydra writes none.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs
    subdir: .
  job:
    chdir: false
  help:
    header: |
      raysearch finds stellar-mass black hole binaries in LISA data.

        python -m raysearch [+experiment=NAME] [key=value ...]   search, or resume a search
        python -m raysearch summary FILE                         describe a data file
        python -m raysearch report FOLDER                        rebuild a search's report
        python -m raysearch log FOLDER                           log a finished search to MLflow
        python -m raysearch residual FOLDER FILE                 copy its data, less its detections
        python -m raysearch export FOLDER                        write it in the layout of global fits
        python -m raysearch ui                                   serve the MLflow UI
        python -m raysearch check                                test the CPU and each GPU
    footer: docs/configuration.md explains every key. --hydra-help lists Hydra's own flags.
