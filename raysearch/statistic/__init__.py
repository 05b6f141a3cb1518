"""The statistic Υ: a NumPy reference, and the compiled kernels with their tables."""
