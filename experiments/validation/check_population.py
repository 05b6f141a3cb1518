"""Hold a finished search against the peaks that its known sources have, found from the truth.

python experiments/validation/check_population.py OUTPUT_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from raysearch.device.backends import open_device
from raysearch.families.template import COLUMNS, chirp_of
from raysearch.inference.census import Census
from raysearch.inference.detection import DETECTION
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import is_same
from raysearch.jobs.journal import open_journal
from raysearch.jobs.local import LocalRunner
from raysearch.pipeline.config import parse
from raysearch.pipeline.inputs import load_dataset, sources_to_score
from raysearch.pipeline.jobs import plan_of
from raysearch.pipeline.trials import measure_recovery
from raysearch.record.results import read_results, rows
from raysearch.search.jobs import search_around
from raysearch.search.searcher import Searcher
from raysearch.search.tile_search import TileSearch

results = read_results(sys.argv[1])
config = parse(results.config)
with open_journal(Path(sys.argv[1])) as journal:
    data = load_dataset(config, journal, LocalRunner(config.compute))
    plan, queue = plan_of(config, data, LocalRunner(config.compute), journal)
    prior = Prior(config.population, data.duration)
    census = Census(plan.tiles, queue.setup.dataset, config.tiles, prior)
    ranking = Ranking(census, measure_recovery(config, census, queue.run))
searcher = Searcher(open_device("auto"), data, config.tiles, config.ladder, 0)
passing = [c for c in rows(results.candidates) if c["fap_global"] <= DETECTION]
templates = {c["name"]: np.array([c[key] for key in COLUMNS]) for c in passing}

claimable, found, real = 0, 0, set()
for source in sources_to_score(config.data, data):
    same = {
        n
        for n, t in templates.items()
        if is_same(chirp_of(t), source, data.duration, data.finest.f_max)
    }
    tiles = (p.tile for p in plan.tiles if p.tile.contains(source.chirp_mass, source.f_in))
    tile = next(t for t in tiles if t.eccentric == config.tiles.is_eccentric(source.eccentricity))
    search = TileSearch(searcher.resident(tile.f_in[0]), config.tiles, tile, tile.rng(0))
    # A template has one spin for both bodies, so the peak can lie far from the true parameters.
    fits = [search.follow(source.template, share * data.duration) for share in (0.25, 1)]
    around = search_around(
        search.resident, config.tiles, source.template, tile.eccentric, search.rng
    )
    fits.append(around[1])
    fits = [
        f for f in fits if is_same(chirp_of(f.template), source, data.duration, data.finest.f_max)
    ] or fits
    own = max(fits, key=lambda fit: fit.upsilon)
    fap = ranking.fap(ranking.log_odds([own], [tile]))[0]
    print(f"{source.name}: {1e3 * source.f_in:.2f} mHz, Υ₁ {own.upsilon:.0f}, FAP {fap:.1g}", *same)
    claimable += fap <= DETECTION or bool(same)
    found += bool(same)
    real |= set(sorted(same)[:1])
print(f"Found blind: {found} of {claimable} whose own peak passes.")
print("False or repeated:", *sorted(set(templates) - real) or ["none"])
