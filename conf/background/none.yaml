# No per-tile backgrounds and fits. A later run can add them.
defaults:
  - default

realisations: 0
