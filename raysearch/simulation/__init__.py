"""Simulated data, and gaps put in on purpose."""
