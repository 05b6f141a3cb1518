"""Launch every kernel in its CUDA form. `test_gpu.py` runs this under the address sanitizer."""

import sys
from dataclasses import replace

import cupy
import numpy as np
from helpers import SOURCE, empty_band

from raysearch.device.gpu import GpuDevice
from raysearch.inference.likelihood import Posterior
from raysearch.search.selfcheck import check_device
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.resident import Resident

device, rng = GpuDevice(), np.random.default_rng(0)
if sys.argv[1:] == ["overrun"]:
    device.launch(
        "count_bytes",
        9,
        bytes=device.zeros(8, np.uint8),
        stride=1,
        counts=device.zeros(1, np.int32),
    )
    device.wait()

check_device(device)
# A merger, which leaves the top of the band, and a slow binary at its bottom.
for mass, f_in in ((90, 0.045), (20, 0.001)):
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in)
    tile = Tile((0.99 * mass, 1.01 * mass), (f_in, 1.002 * f_in))
    data = Resident.of(device, empty_band(source, 20)).noise(f_in, 0.1, key=2)
    TileSearch(data, Region(), tile, rng).with_lattice(8, 50, LadderSettings())
data = Resident.of(device, empty_band(SOURCE, 10).redrawn(rng))
posterior = Posterior(data, SOURCE.template, Region(), 1)
posterior(posterior.centre[None])
device.wait()
print(*cupy._calls)
