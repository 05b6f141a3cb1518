# For missions of over four years, whose tracks need more segments.
defaults:
  - default

depth: 2.0
