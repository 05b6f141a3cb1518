"""Readers of files and arrays, and the `Series` that they all give."""
