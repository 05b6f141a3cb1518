backend: auto
workers: null
tiles_per_gpu: 4
actors_per_gpu: 1
address: null
wall_time_minutes: null
