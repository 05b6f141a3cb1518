# This machine's cores, even if it has a GPU.
defaults:
  - default

backend: cpu
