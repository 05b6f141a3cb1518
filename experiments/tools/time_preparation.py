"""Time and peak memory of preparing some years of data, beyond the series itself.

python experiments/tools/time_preparation.py 1; python experiments/tools/time_preparation.py 10
"""

import sys
import time
import tracemalloc

import numpy as np

from raysearch.conditioning.prepare import prepare
from raysearch.physics.constants import DAY
from raysearch.simulation.simulate import DT, simulate, simulated_series

SAMPLES = 3 * 2**21  # a year whose noise is periodic, so that copies of it join smoothly

years = int(sys.argv[1])
series = simulated_series(np.tile(simulate([], SAMPLES * DT / DAY).aet, years), 0, 0)
tracemalloc.start()
began = time.process_time()
prepare(series)
print(
    f"{years} years: {time.process_time() - began:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB"
)
