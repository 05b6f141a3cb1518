"""Run on the host the PTX that NVRTC makes of the CUDA kernels.

`nvrtc` compiles a kernel file, `parse` reads its PTX, `translate` writes that as C, and `machine`
builds and launches the C. `threads.c` runs a block's threads in turn, and `memory.c` checks each
access. For the cost model, `trace.c` records the accesses instead.
"""
