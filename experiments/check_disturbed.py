"""Search two simulated years that have all four disturbances, and hold them against clean noise.

Each quiet tile's maximum is paired with one background realisation of the same tile.

    python experiments/check_disturbed.py 20 42 0.001 0.029  # chirp masses, then frequencies
"""

import sys
from collections.abc import Sequence

import numpy as np
from scipy import stats

from raysearch.data.catalogue import yorsh_catalogue
from raysearch.data.prepare import prepare
from raysearch.data.simulate import Disturbances, simulate
from raysearch.inference.portrait import portray
from raysearch.inference.scoring import is_same
from raysearch.search.candidates import find_candidates
from raysearch.search.jobs import BackgroundJob, Job, Record, Searcher, TileJob
from raysearch.search.ladder import LadderSettings
from raysearch.search.plan import make_plan
from raysearch.search.tile_search import observation_of
from raysearch.search.tiles import Region
from raysearch.statistic.backends import open_device

lightest, heaviest, lowest, highest = map(float, sys.argv[1:])
sources = yorsh_catalogue()
data = prepare(simulate(sources, disturbances=Disturbances(0.6, 0.15, 0.5, 8)))
print(*data.notes, flush=True)
region, ladder = Region((lightest, heaviest), (lowest, highest)), LadderSettings(depth=0.2)
plan = make_plan(region, ladder, 0.01, lambda f: observation_of(data.tranches(f)))
searcher = Searcher(open_device("auto"), data, region, ladder, 0)


def run(jobs: Sequence[Job], title: str) -> dict[str, Record]:
    return {job.key: job.run(searcher) for job in jobs}


findings = find_candidates([TileJob(planned) for planned in plan.tiles], data, 90, run)
for candidate in findings.candidates:
    template = candidate.fit.template
    known = [s.name for s in sources if is_same(template, s, data.duration, data.finest.f_max)]
    flags = portray(candidate, data, region, searcher.device).flags
    print(f"Υ₁ = {candidate.fit.upsilon:.0f} at {1e3 * template[1]:.3f} mHz:", *known, *flags)

quiet = np.array([findings.quiet[planned.tile] for planned in plan.tiles])
noise = np.array([BackgroundJob(planned, 0).run(searcher)["upsilon"] for planned in plan.tiles])
print(
    f"{len(quiet)} tiles, without the candidates: maxima {quiet.mean():.1f} ± {quiet.std():.1f} "
    f"(loudest {quiet.max():.0f}), background {noise.mean():.1f} ± {noise.std():.1f} "
    f"(loudest {noise.max():.0f}); Kolmogorov-Smirnov p = {stats.ks_2samp(quiet, noise).pvalue:.2f}"
)
