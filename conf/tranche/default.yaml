low_hours: 6.0
high_hours: 3.0
split: 0.01
tukey: 0.0
