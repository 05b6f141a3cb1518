"""Check the false-alarm probability of a whole search, on fresh noise with gaps.

Each trial searches every tile and judges the loudest maximum by the others, as `fap_global` does.

    python experiments/validation/calibrate_whole_search.py short|middle|long TRIALS FIRST_SEED
"""

import sys

import numpy as np
from scipy import stats

import raysearch
from raysearch.device.backends import open_device
from raysearch.inference.false_alarm import whole_search
from raysearch.search.jobs import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region

SEARCHES = {  # days, region, depth
    "short": (20, Region((20, 45), (0.008, 0.033), grid="regular"), 1.0),
    "middle": (120, Region((10, 100), (0.001, 0.1)), 0.2),
    "long": (730.5, Region((20, 42), (0.001, 0.03)), 0.2),
}


def trial(days: float, region: Region, depth: float, seed: int) -> float:
    data = raysearch.simulate([], days=days, duty_cycle=0.85, seed=seed)
    searcher = Searcher(open_device("auto"), data, region, LadderSettings(depth=depth), seed)
    *others, loudest = sorted(r["upsilon"] for r in searcher.run(searcher.tile_jobs()).values())
    p = whole_search(np.array(others), [loudest])(loudest, 0)
    print(f"{len(others) + 1} tiles, the loudest {loudest:.1f}: {p:.3f}", flush=True)
    return p


def main(search: str, trials: int, first: int) -> None:
    p = np.array([trial(*SEARCHES[search], seed) for seed in range(first, first + trials)])
    print(f"Mean {p.mean():.2f}, Kolmogorov-Smirnov p = {stats.kstest(p, 'uniform').pvalue:.2f}")
    for level in (0.01, 0.1, 0.5):
        print(f"Below {level}: {np.sum(p < level)} of {trials}")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
