# Seven hours every two weeks, as when the antenna is repointed.
defaults:
  - default

scheduled_every_days: 14.0
