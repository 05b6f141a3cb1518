"""Time and peak memory of reading a Mojito file at 4 Hz, and of preparing it for a search.

    python time_fast_file.py FILE DAYS

FILE is written first unless it exists, at 8.6 MB a day: noise with a residue of laser noise above
1 Hz, a gap of seven hours every two weeks, and one flagged sample a day. The noise repeats
every month, so a long file rightly fails the χ² check where sources hardly chirp.
"""

import multiprocessing
import resource
import sys
import time
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, signal

from raysearch.formats.files import read_series
from raysearch.physics.constants import DAY
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import condition
from raysearch.simulation.simulate import DT, simulate

FAST, LASER = 0.25, 2.816e14
PERIOD = 2**19  # samples of the simulation, whose noise is periodic, so that copies join smoothly


def write(path, days):
    slow = simulate([], PERIOD * DT / DAY).aet
    block = signal.resample(AET_FROM_XYZ.T @ slow, round(PERIOD * DT / FAST), axis=1)
    white = fft.rfft(np.random.default_rng(1).normal(size=block.shape))
    block += 1e-16 * fft.irfft(white * (fft.rfftfreq(block.shape[1], FAST) > 1))
    size = round(days * DAY / FAST)
    with h5py.File(path, "w") as file:
        file.attrs["laser_frequency"] = LASER
        file.create_group("tdis/sampling").attrs.update(t0=0.0, dt=FAST, size=size)
        columns = [file.create_dataset(f"tdis/{c}2", size, "f8") for c in "XYZ"]
        flags = file.create_dataset("tdis/tdi_flags", size, "i1")
        for begin in range(0, size, block.shape[1]):
            t = FAST * np.arange(begin, min(begin + block.shape[1], size))
            rows = slice(begin, begin + len(t))
            flags[rows] = (t % (14 * DAY) > 14 * DAY - 7 * 3600) | (t % DAY == DAY / 2)
            for column, values in zip(columns, block, strict=True):
                column[rows] = LASER * values[: len(t)]


def report(step, began):
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{step}: {time.perf_counter() - began:.1f} s, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    path, days = Path(sys.argv[1]), float(sys.argv[2])
    if not path.exists():  # by another process, whose memory does not count
        writer = multiprocessing.Process(target=write, args=(path, days))
        writer.start()
        writer.join()
    began = time.perf_counter()
    series = read_series([path], "analytic")
    report("Read and decimated", began)
    condition(Config(), series)
    report("And prepared", began)
