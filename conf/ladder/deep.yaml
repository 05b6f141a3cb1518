# Longer first segments, for more time.
defaults:
  - default

depth: 4.0
