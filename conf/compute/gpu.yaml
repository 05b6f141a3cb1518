# This machine's GPUs, or an error.
defaults:
  - default

backend: cuda
