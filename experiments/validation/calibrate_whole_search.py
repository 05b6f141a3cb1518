"""Check that `fap_global` of the best candidate is uniform on noise.

    python experiments/validation/calibrate_whole_search.py cells|short|middle|long TRIALS FIRST_SEED

Each trial is a fresh time series, with gaps if its seed is odd. With `cells`, it is searched in 50
regions that do not overlap, and each of them is a search of its own.
"""

import sys
from itertools import pairwise, product

import numpy as np
from scipy import stats

import raysearch

CELLS = list(product(pairwise([18, 30, 50]), pairwise(np.geomspace(0.003, 0.025, 26).tolist())))
SEARCHES = {  # days, depth, regions
    "cells": (730.5, 1.0, CELLS),
    "short": (20, 1.0, [((20, 45), (0.008, 0.033))]),
    "middle": (120, 0.2, [((10, 100), (0.001, 0.1))]),
    "long": (730.5, 0.2, [((20, 42), (0.001, 0.03))]),
}


def trial(days: float, depth: float, regions: list, seed: int):
    data = raysearch.simulate([], days=days, duty_cycle=0.85 if seed % 2 else 1, seed=seed)
    for masses, band in regions:
        results = raysearch.find_sources(data, masses, band, realisations=0, depth=depth)
        p = results.candidates["fap_global"].min()
        print(seed, *masses, *np.round(band, 5), len(results.tiles["name"]), f"{p:.4f}", flush=True)
        yield p


def main(search: str, trials: int, first: int) -> None:
    p = np.array(
        [p for seed in range(first, first + trials) for p in trial(*SEARCHES[search], seed)]
    )
    print(f"Mean {p.mean():.2f}, Kolmogorov-Smirnov p = {stats.kstest(p, 'uniform').pvalue:.2f}")
    for level in (0.01, 0.1, 0.5):
        print(f"Below {level}: {np.sum(p < level)} of {len(p)}")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
