"""The time and the memory to prepare each file with the subtraction of Galactic binaries, on all cores.

python experiments/tools/time_cleaning.py FILE [FILE ...] [--duty-cycle 0.85]
"""

import argparse
import resource
import time

import raysearch

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("files", nargs="+")
parser.add_argument("--duty-cycle", type=float, default=1.0, help="under 1, gaps are injected")
args = parser.parse_args()
for path in args.files:
    began = time.monotonic()
    binaries = raysearch.load(path, duty_cycle=args.duty_cycle).foreground.binaries
    count = len(binaries.get("f_in", ()))
    seconds, memory = time.monotonic() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{path}: {count} subtracted in {seconds:.0f} s, with at most {memory / 1e6:.1f} GB")
