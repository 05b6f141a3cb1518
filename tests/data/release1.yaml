# What release fb92539 documents, read from its own code. Entries are never changed or removed.
functions: {Source: '(name, chirp_mass, f_in, mass_ratio=1.0, eccentricity=0.0, longitude=0.0, latitude=0.0,
    inclination=0.0, polarisation=0.0, distance=100.0, spin1=0.0, spin2=0.0, phase=0.0)', load: '(*paths,
    psd=''estimate'', duty_cycle=1.0, seed=0, orbits=None, tdi_generation=None)', read_results: (path),
  search_tile: '(data, chirp_mass, f_in, *, depth=1.0, trigger=90.0, seed=0, backend=''auto'')', simulate: '(sources=None,
    *, days=730.5, noise=True, psd=''estimate'', duty_cycle=1.0, seed=0)', upsilon: '(data, templates,
    segments=1, *, kernel=''fast'', backend=''auto'')'}
parameters: [chirp_mass, f_in, mass_ratio, eccentricity, longitude, latitude, inclination, polarisation]
data: [duration, duty_cycle, gaps, origin, notes]
keys:
  data.path: null
  data.catalogue: null
  data.orbits: null
  data.tdi_generation: null
  data.first_days: null
  data.days: 730.5
  data.noise: true
  data.disturbances.cyclostationary: 0.0
  data.disturbances.drift: 0.0
  data.disturbances.glitches_per_day: 0.0
  data.disturbances.galactic_binaries: 0
  data.cache_dir: null
  gaps.duty_cycle: 1.0
  gaps.hours: 6.0
  gaps.scheduled_every_days: null
  gaps.scheduled_hours: 7.0
  gaps.file: null
  gaps.drop_tranches: false
  noise.psd: estimate
  noise.foreground_years: 2.0
  noise.gate_glitches: true
  tranche.low_hours: 6.0
  tranche.high_hours: 3.0
  tranche.split: 0.01
  tranche.tukey: 0.0
  tiles.chirp_mass: [5.0, 100.0]
  tiles.f_in: [0.001, 0.1]
  tiles.mass_ratio: [0.1, 1.0]
  tiles.max_eccentricity: 0.01
  tiles.grid: adaptive
  tiles.chirp_mass_step: 5.0
  tiles.f_in_steps: [0.0001, 0.001]
  tiles.least_days_in_band: 4.0
  ladder.segments: [50, 32, 20, 12, 7, 4, 2, 1]
  ladder.seeding: lattice
  ladder.depth: 1.0
  ladder.mismatch: 0.22
  ladder.kernel: fast
  ladder.particles: 20000
  ladder.iterations: 30
  background.realisations: 300
  background.trigger: 90.0
  compute.backend: auto
  compute.workers: null
  compute.address: null
  compute.wall_time_minutes: null
  tracking.enabled: true
  tracking.uri: sqlite:///mlflow.db
  tracking.experiment: raysearch
  name: search
  task: search
  output_dir: null
  seed: 0
  dry_run: false
  posterior.enabled: false
  posterior.segments: 1
  posterior.steps: 6000
  posterior.alert_fap: 0.01
  follow.results: null
  follow.weak: 10
  sensitivity.snrs: [9.0, 11.0, 13.0]
  sensitivity.injections: 100
  sensitivity.swarm: true
  benchmark.pygwtf: null
  benchmark.repeats: 3
  benchmark.scaling: true
choices:
  +experiment=benchmark:
    folder: outputs/benchmark-efe7722e
    changes: {name: benchmark, task: benchmark}
  +experiment=quickstart:
    folder: outputs/quickstart-03fcc392
    changes:
      tiles.chirp_mass: [30.0, 45.0]
      tiles.f_in: [0.011, 0.012]
      tiles.grid: regular
      ladder.depth: 0.3
      background.realisations: 24
      name: quickstart
  +experiment=sensitivity:
    folder: outputs/sensitivity-efe7722e
    changes: {name: sensitivity, task: sensitivity}
  +experiment=yorsh:
    folder: outputs/yorsh-efe7722e
    changes: {name: yorsh}
  +experiment=yorsh_gaps:
    folder: outputs/yorsh_gaps-b5a33191
    changes: {gaps.duty_cycle: 0.85, name: yorsh_gaps}
  +experiment=yorsh_paper:
    folder: outputs/yorsh_paper-a0de442b
    changes: {gaps.drop_tranches: true, noise.psd: model, noise.gate_glitches: false, tranche.tukey: 0.1,
      tiles.grid: paper, ladder.seeding: random, ladder.kernel: fresnel, ladder.particles: 200000, ladder.iterations: 165,
      name: yorsh_paper}
  background=default:
    folder: outputs/search-efe7722e
    changes: {}
  compute=default:
    folder: outputs/search-efe7722e
    changes: {}
  data=default:
    folder: outputs/search-efe7722e
    changes: {}
  data=disturbed:
    folder: outputs/search-6956e61a
    changes: {data.disturbances.cyclostationary: 0.6, data.disturbances.drift: 0.15, data.disturbances.glitches_per_day: 0.5,
      data.disturbances.galactic_binaries: 8}
  gaps=default:
    folder: outputs/search-efe7722e
    changes: {}
  ladder=default:
    folder: outputs/search-efe7722e
    changes: {}
  noise=default:
    folder: outputs/search-efe7722e
    changes: {}
  tiles=default:
    folder: outputs/search-efe7722e
    changes: {}
  tracking=default:
    folder: outputs/search-efe7722e
    changes: {}
  tranche=default:
    folder: outputs/search-efe7722e
    changes: {}
commands:
  summary: [--orbits, --tdi-generation, --foreground-years]
  report: []
  log: [--uri]
  ui: [--uri, --port]
make: [setup, demo, test, lint, pygwtf]
files: [conf/catalogue/yorsh.csv, experiments/accumulate.py, experiments/calibrate_false_alarms.py, experiments/calibrate_posteriors.py,
  experiments/calibrate_whole_search.py, experiments/check_disturbed.py, experiments/check_fits.py, experiments/compile_cuda.py,
  experiments/example_results.py, experiments/example_search.py, experiments/example_statistic.py, experiments/make_keplerian.py,
  experiments/ray-cluster.yaml, experiments/slurm.sbatch, experiments/time_preparation.py]
