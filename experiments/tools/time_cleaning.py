"""The time and the memory to prepare each file with the subtraction of Galactic binaries, on all cores.

python experiments/tools/time_cleaning.py FILE [FILE ...]
"""

import resource
import sys
import time

import raysearch

for path in sys.argv[1:]:
    began = time.monotonic()
    count = len(raysearch.load(path).foreground.binaries.get("f_in", ()))
    seconds, memory = time.monotonic() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{path}: {count} subtracted in {seconds:.0f} s, with at most {memory / 1e6:.1f} GB")
