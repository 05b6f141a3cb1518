duty_cycle: 1.0
hours: 6.0
scheduled_every_days: null
scheduled_hours: 7.0
file: null
drop_tranches: false
