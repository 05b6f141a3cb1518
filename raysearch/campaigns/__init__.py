"""Runs that measure raysearch itself: kernel timings and detection efficiency."""
