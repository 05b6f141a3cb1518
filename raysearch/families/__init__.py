"""The waveforms: one file for each family, and what they have in common."""
