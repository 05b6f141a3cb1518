backend: auto
workers: null
address: null
wall_time_minutes: null
