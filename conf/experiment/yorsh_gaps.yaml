# @package _global_
# As yorsh, with random six-hour gaps.
name: yorsh_gaps
gaps:
  duty_cycle: 0.85
