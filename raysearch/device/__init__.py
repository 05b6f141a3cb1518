"""Where kernels run. A back end allocates, copies, compiles and launches, and does nothing else."""
