realisations: 300
trigger: 90.0
