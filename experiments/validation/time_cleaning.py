"""The time to prepare each file without and with the subtraction of Galactic binaries, on all cores.

python experiments/validation/time_cleaning.py galaxy.h5 ...
"""

import sys
import time

from raysearch.cluster.runner import RayRunner
from raysearch.conditioning.prepare import prepare
from raysearch.pipeline.config import Config, DataSettings
from raysearch.pipeline.inputs import condition, load_series

for path in sys.argv[1:]:
    config = Config(data=DataSettings(path))
    series, times = load_series(config.data, 2, 0), [time.monotonic()]
    prepare(series)
    times.append(time.monotonic())
    with RayRunner(config.compute) as runner:
        binaries = condition(config, series, runner=runner).foreground.binaries.get("f_in", ())
    without, cleaned = times[1] - times[0], time.monotonic() - times[1]
    print(f"{path}: {without:.1f} s without; {cleaned:.1f} s with {len(binaries)} subtracted")
