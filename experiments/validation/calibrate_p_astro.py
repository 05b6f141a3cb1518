"""Check that `p_astro` is the share of real sources, in searches of simulated universes.

    python experiments/validation/calibrate_p_astro.py UNIVERSES FIRST_SEED

Each is two years of Gaussian noise with the default population, down to an SNR at which no source
is found, at one, two or four times its rate. The search is not told which.
"""

import sys
from dataclasses import replace

import numpy as np

from raysearch.campaigns.injections import Injections
from raysearch.conditioning.prepare import model_dataset
from raysearch.families.template import COLUMNS, chirp_of
from raysearch.inference.census import Census
from raysearch.inference.prior import Prior
from raysearch.inference.scoring import is_same
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import YEAR
from raysearch.physics.population import COUNTED_SNR
from raysearch.pipeline.config import BackgroundSettings, Config
from raysearch.pipeline.search import run_search
from raysearch.record.results import rows
from raysearch.search.plan import make_plan
from raysearch.search.tiles import Region
from raysearch.statistic.signals import inject

REGION = Region((15, 60), (0.003, 0.009))
FAINTEST = 4.0
BINS = 0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1


def universe(config, census):
    """Each candidate's p_astro, and whether it follows the track of a source."""
    rng, model = np.random.default_rng(config.seed), census.dataset
    low = model.tranches(REGION.f_in[1])
    noise = model.by_length | {low.length: low.redrawn(rng)}
    data, rate = replace(model, by_length=noise, noise_free=False), 2 ** (config.seed % 3)
    count = rng.poisson(rate * census.sources.sum() * (COUNTED_SNR / FAINTEST) ** 3)
    injections = Injections(census, (0, 0.01), REGION.f_in, 0.9)
    sources = [injections.draw(rng, uniform=False)[0] for _ in range(count)]
    for source in sources:
        inject(data.tranches(source.f_in), source, FAINTEST / rng.random() ** (1 / 3))
    for c in rows(run_search(config, data, LocalRunner(config.compute), known=()).candidates):
        template = np.array([c[name] for name in COLUMNS])
        real = any(
            is_same(chirp_of(template), s, data.duration, data.finest.f_max) for s in sources
        )
        print(
            config.seed,
            rate,
            *(f"{c[k]:.4g}" for k in ("upsilon", "fap_global", "p_astro")),
            real,
            c["flags"],
            flush=True,
        )
        yield c["p_astro"], real


def main(count, first):
    config, model = Config(tiles=REGION, background=BackgroundSettings(0)), model_dataset(2 * YEAR)
    plan = make_plan(REGION, config.ladder, model)
    census = Census(plan.tiles, model, REGION, Prior(config.population, model.duration))
    configs = [replace(config, seed=seed) for seed in range(first, first + count)]
    p, real = np.transpose([row for own in configs for row in universe(own, census)])
    sums = (np.histogram(p, BINS, weights=w)[0] for w in (None, real, p, p * (1 - p)))
    for low, n, found, mean, variance in zip(BINS, *sums, strict=False):
        print(f"From {low}: {found:.0f} of {n} are real, expected {mean:.1f} ± {variance**0.5:.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
