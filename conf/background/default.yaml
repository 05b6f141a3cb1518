realisations: 300
trigger: null
