# Just enough realisations for the fits.
defaults:
  - default

realisations: 24
