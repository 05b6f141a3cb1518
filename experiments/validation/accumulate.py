"""Search one tile blind in ever more of a file, and sample the posterior a month before merger.

By default the tile is that of Yorsh source 9, which merges on day 700.7.

    python experiments/validation/accumulate.py yorsh_like.h5 [days ...]
"""

import sys

import numpy as np

from raysearch.conditioning.prepare import prepare
from raysearch.device.backends import open_device
from raysearch.formats.files import read_series
from raysearch.inference.posterior import PosteriorJob, PosteriorSettings
from raysearch.inference.sky import sky_map
from raysearch.physics.constants import DAY
from raysearch.search.jobs import tile_jobs
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region

series, region = read_series([sys.argv[1]]), Region((25, 30), (0.023, 0.024))
for days in map(float, sys.argv[2:] or (30, 45, 60, 90, 180, 670)):
    data = prepare(series.first(days * DAY))
    searcher = Searcher(open_device("auto"), data, region, LadderSettings(), 0)
    found = [(job.run(searcher), job.planned) for job in tile_jobs(searcher)]
    fit, planned = max(found, key=lambda pair: pair[0]["upsilon"])
    p = fit_of(fit).parameters
    mass, f = p.chirp_mass, p.f_in
    print(
        f"Day {days:g}: Υ₁ = {fit['upsilon']:.1f}, {mass:.3f} M☉ at {1e3 * f:.5f} mHz", flush=True
    )

record = PosteriorJob(planned, np.array(fit["template"]), (), PosteriorSettings()).run(searcher)
samples = {name: np.array(values) for name, values in record["samples"].items()}
low, high = np.quantile(samples["time_to_merger"], [0.05, 0.95])
area = sky_map(samples["longitude"], samples["latitude"]).area()
print(f"90%: merger at {low:.0f} to {high:.0f} s ({high - low:.0f} s), within {area:.2g} deg²")
