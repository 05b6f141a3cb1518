"""The time and the memory to prepare a file with the subtraction of Galactic binaries, on all cores.

python experiments/validation/time_cleaning.py whole_galaxy.h5
"""

import resource
import sys
import time

import raysearch

began = time.monotonic()
binaries = raysearch.load(sys.argv[1]).foreground.binaries.get("f_in", ())
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(
    f"{len(binaries)} subtracted in {time.monotonic() - began:.0f} s, with at most {memory:.1f} GB"
)
