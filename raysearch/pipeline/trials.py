"""Search simulated noise in a sample of the tiles, to measure what the search reaches of it."""

import numpy as np

from raysearch.inference.census import Census
from raysearch.inference.peaks import GOLDEN
from raysearch.inference.recovery import FEWEST_TRIALS, Recovery, fit_recovery
from raysearch.jobs.job import RunJobs
from raysearch.pipeline.config import Config
from raysearch.search.jobs import BackgroundJob
from raysearch.search.trials import PlantedJob

SHARE = 0.09  # of the tiles' time
# A small search has this many trials all the same, or as many as so many seconds buy.
USUAL_TRIALS, USUAL_SECONDS = 64, 30.0
MOST_TRIALS = 2000
PLAIN = 0.3  # the share of the trials that have no planted peak
PLANTED = -7.0, 13.0  # the range of a planted template's Υ₁, from the tile's typical maximum


def count_trials(config: Config, census: Census) -> tuple[int, float]:
    """How many there will be, and their seconds. Random swarms reach too few peaks to be measured."""
    each, count = float(census.sampling @ census.seconds), config.calibration.trials
    if count is None:
        least = np.clip(USUAL_SECONDS / each, FEWEST_TRIALS, USUAL_TRIALS)
        count = int(np.clip(SHARE * census.seconds.sum() / each, least, MOST_TRIALS))
        count *= config.ladder.seeding == "lattice"
    return count, count * each


def measure_recovery(config: Config, census: Census, run: RunJobs) -> Recovery:
    """Plain noise comes first, since it shows how high the peaks should be planted."""
    count, tiles = count_trials(config, census)[0], census.tiles
    # Each tile's are numbered from 0, so that they serve as its background too.
    first = census.draw(census.sampling, round(PLAIN * count))
    plain = {BackgroundJob(tiles[i], n - first.index(i)): i for n, i in enumerate(first)}
    done = run(list(plain), "Searching noise")
    offsets = [
        done[j.key]["upsilon"] - census.highest[i] for j, i in plain.items() if j.key in done
    ]
    lowest = census.highest + np.median(offsets or 0) + PLANTED[0]
    planted = [
        PlantedJob(tiles[i], n, round(max(lowest[i], 1) + np.ptp(PLANTED) * (n * GOLDEN % 1), 1))
        for n, i in enumerate(census.draw(census.sampling, count - len(first)))
    ]
    done |= run(planted, "Searching noise with planted peaks")
    jobs: list[BackgroundJob | PlantedJob] = [*plain, *planted]
    jobs = [job for job in jobs if job.key in done]
    records = [done[job.key] for job in jobs] * (len(jobs) >= FEWEST_TRIALS)
    return fit_recovery([job.planned for job in jobs], records, census.dataset, census.region)
