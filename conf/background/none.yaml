# Candidates without false-alarm probabilities. A later run can add them.
defaults:
  - default

realisations: 0
