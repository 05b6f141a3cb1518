backend: auto
workers: null
tiles_per_gpu: 4
address: null
wall_time_minutes: null
