# Less time, and less sensitivity where templates are dense.
defaults:
  - default

depth: 0.3
