"""The statistic Υ behind one protocol: a NumPy reference and the compiled kernels."""
