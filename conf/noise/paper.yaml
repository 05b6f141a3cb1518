# The Sangria model in place of an estimate, and no gating.
defaults:
  - default

psd: model
gate_glitches: false
