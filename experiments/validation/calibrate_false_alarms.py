"""Check that false-alarm probabilities are uniform on fresh noise.

The background is what a search would simulate. Each trial is new time-domain noise with gaps,
which goes through the spectrum's estimate, the gating and the whitening like a user's file.

    python experiments/validation/calibrate_false_alarms.py [days] [trials] [realisations]
"""

import sys

import numpy as np
from scipy import stats

import raysearch
from raysearch.device.backends import open_device
from raysearch.inference.false_alarm import Gumbel, PowerLaw
from raysearch.search.effort import plan_tile
from raysearch.search.jobs import BackgroundJob, TileJob
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile

TILES = Tile((35.0, 40.0), (0.011, 0.012)), Tile((5.0, 8.0), (0.0295, 0.0305))  # one has a null


def main(days: int = 30, trials: int = 100, realisations: int = 300) -> None:
    def searcher(seed: int) -> Searcher:
        data = raysearch.simulate([], days=days, duty_cycle=0.85, seed=seed)
        return Searcher(open_device("auto"), data, Region(), LadderSettings(), seed)

    first = searcher(0)
    plans = [plan_tile(t, Observation.of(first.dataset.finest), first.ladder) for t in TILES]
    workers = (searcher(seed) for seed in range(1, trials + 1))
    fresh = np.array([[TileJob(p).run(worker)["upsilon"] for p in plans] for worker in workers])
    for planned, maxima in zip(plans, fresh.T, strict=True):
        background = np.array(
            [BackgroundJob(planned, i).run(first)["upsilon"] for i in range(realisations)]
        )
        print(
            f"{planned.tile.name}: mean {maxima.mean():.1f}, of the background {background.mean():.1f}"
        )
        for kind in (Gumbel, PowerLaw):
            p = kind.fit(background).probability(maxima)
            uniform = stats.kstest(p, "uniform").pvalue
            print(
                f"  {kind.__name__}: Kolmogorov-Smirnov p = {uniform:.2f}; {np.sum(p < 0.1)} of {trials} below 0.1"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
