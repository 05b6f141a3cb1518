"""Search two simulated years that have all four disturbances, and hold them against clean noise.

Each quiet tile's maximum is paired with one background realisation of the same tile.

    python experiments/validation/check_disturbed.py 20 42 0.001 0.029  # chirp masses, then frequencies
"""

import sys

import numpy as np
from scipy import stats

from raysearch.conditioning.prepare import prepare
from raysearch.device.backends import open_device
from raysearch.families.template import chirp_of
from raysearch.formats.catalogue import yorsh_catalogue
from raysearch.inference.diagnostics import diagnose_candidate
from raysearch.inference.scoring import is_same
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import find_candidates
from raysearch.search.jobs import BackgroundJob, tile_jobs
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import Disturbances, simulate

lightest, heaviest, lowest, highest = map(float, sys.argv[1:])
sources = yorsh_catalogue()
data = prepare(simulate(sources, disturbances=Disturbances(0.6, 0.15, 0.5, 8)))
print(*data.notes, flush=True)
region, ladder = Region((lightest, heaviest), (lowest, highest)), LadderSettings(depth=0.2)
searcher = Searcher(open_device("auto"), data, region, ladder, 0)
jobs = tile_jobs(searcher)
findings = find_candidates(jobs, data, Selection(90, 90), searcher.run)
for candidate in findings.candidates:
    template, p = candidate.fit.template, candidate.fit.parameters
    known = [
        s.name for s in sources if is_same(chirp_of(template), s, data.duration, data.finest.f_max)
    ]
    flags = diagnose_candidate(candidate, data, region).flags
    place = f"{p.chirp_mass:.2f} M☉ at {1e3 * p.f_in:.3f} mHz"
    print(f"Υ₁ = {candidate.fit.upsilon:.0f}, {place}:", *known, *flags, flush=True)

quiet = np.array([findings.quiet[job.planned.tile] for job in jobs])
noise = np.array([BackgroundJob(job.planned, 0).run(searcher)["upsilon"] for job in jobs])
print(
    f"{len(quiet)} tiles, without the candidates: maxima {quiet.mean():.1f} ± {quiet.std():.1f} "
    f"(loudest {quiet.max():.0f}), background {noise.mean():.1f} ± {noise.std():.1f} "
    f"(loudest {noise.max():.0f}); Kolmogorov-Smirnov p = {stats.ks_2samp(quiet, noise).pvalue:.2f}"
)
