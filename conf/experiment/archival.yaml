# @package _global_
# Look in the data for mergers that were seen from the ground. It needs archival.events and archival.start_gps.
name: archival
task: archival
posterior:
  enabled: true
