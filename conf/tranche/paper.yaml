# The paper's Tukey window, which loses 4% of SNR².
defaults:
  - default

tukey: 0.1
