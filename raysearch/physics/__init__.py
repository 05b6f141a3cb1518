"""Waveform, orbits, response and noise model, in pure NumPy."""
