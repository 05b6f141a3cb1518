psd: estimate
foreground_years: 2.0
gate_glitches: true
