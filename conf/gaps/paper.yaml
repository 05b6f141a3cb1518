# The paper's random six-hour gaps.
defaults:
  - default

duty_cycle: 0.85
