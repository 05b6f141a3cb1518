"""Time the reading of a text posterior of 30,000 rows and 120 columns, against NumPy's.

python experiments/tools/time_tables.py
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from raysearch.formats.ground import read_ground

ROWS, COLUMNS = 30_000, 120
MEANS = {"mass_1": 36, "mass_2": 29, "chi_eff": 0.1, "ra": 2, "dec": -1, "theta_jn": 2.5}
MEANS |= {"luminosity_distance": 400, "geocent_time": 1126259462.4}
MEANS |= {f"other_{n}": 0 for n in range(COLUMNS - len(MEANS))}

samples = np.random.default_rng(0).normal(list(MEANS.values()), 0.01, (ROWS, COLUMNS))
with tempfile.TemporaryDirectory() as folder:
    for name, delimiter in {"tabs": "\t", "spaces": " ", "commas": ","}.items():
        np.savetxt(
            path := Path(folder, name),
            samples,
            delimiter=delimiter,
            header=delimiter.join(MEANS),
            comments="",
        )
        readers = (
            partial(read_ground, path),
            partial(np.genfromtxt, path, names=True, delimiter=delimiter),
        )
        ours, numpys = (min(timeit.repeat(read, number=1, repeat=2)) for read in readers)
        print(
            f"With {name}: {ours:.2f} s, and np.genfromtxt {numpys:.2f} s: {ours / numpys:.2f} times as long"
        )
