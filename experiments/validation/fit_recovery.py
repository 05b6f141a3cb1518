"""Fit the constants of raysearch/inference/recovery.py to the tiles of sample_peaks.py.

    python experiments/validation/fit_recovery.py peaks.jsonl

A tile of noise gives the highest of a Poisson process of peaks. One with a source tells whether a
peak of known height was reached, which fixes the step where noise has no peaks.
"""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

from raysearch.conditioning.prepare import model_dataset
from raysearch.inference import recovery
from raysearch.inference.peaks import Peaks, peaks_at, spread_over
from raysearch.inference.scoring import is_same
from raysearch.physics.constants import YEAR
from raysearch.physics.source import Source
from raysearch.search.plan import Plan
from raysearch.search.tiles import Region

PLACES = 24
NODES, WEIGHTS = special.roots_laguerre(8)  # to integrate over the peaks above a maximum
ABOVE, WEIGHTS = np.r_[0, 2.5 * NODES], np.r_[0, 2.5 * WEIGHTS * np.exp(NODES)]
ALIKE = 6.0  # tiles' true rates scatter about the model's, as a gamma variable of this shape
SCALE = np.array([10, 1])  # of the two columns of coefficients
data_of = cache(lambda years: model_dataset(years * YEAR))


def described(row):
    """Places spread over the tile, and last the peak that was found or injected."""
    planned = Plan.from_record({"tiles": [row["planned"]], "left_out": []}).tiles[0]
    dataset, tile, peak = data_of(row["years"]), planned.tile, row.get("own", row)
    skipped = row["seed"] % 16  # so that tiles do not share their places
    spread = spread_over([tile], [skipped + PLACES], dataset, Region()).part(slice(skipped, None))
    own = peaks_at(np.array([peak["template"]]), [tile], dataset, Region())
    peaks = Peaks(*map(np.vstack, zip(spread, own, strict=True)))
    source = Source(
        "", *peak["template"][:6], **dict.fromkeys(("spin1", "spin2"), peak["template"][8])
    )
    same = is_same(np.array(row["template"]), source, dataset.duration, dataset.finest.f_max)
    upsilon = max(peak["upsilon"], same * row["upsilon"])
    return {
        "features": recovery.features(peaks, planned, dataset.duration),
        "density": peaks.log_density(upsilon + ABOVE),
        "upsilon": upsilon,
        "noise": "own" not in row,
        "told": "own" in row and (same or row["upsilon"] < upsilon),  # not if noise was louder
        "reached": same and row["upsilon"] > upsilon - 3,
        "years": row["years"],
        "f_in": tile.f_in[0],
        "eccentric": tile.eccentric,
    }


def model(x, t):
    """The cost and its gradient, the peaks expected above each maximum, and sources' chances."""
    noise, told, step = t["noise"], t["told"], t["features"] @ (x[1:].reshape(-1, 2) * SCALE)
    width = np.exp(step[..., 1])
    z = (step[..., 0] - t["upsilon"][:, None, None] - ABOVE) / width
    lost = np.logaddexp(0, z)
    log = -(lost**recovery.STEEPNESS)
    peaks = np.exp(x[0] + t["density"] + log) / PLACES + 1e-300
    above, at = peaks[:, :-1] * WEIGHTS, peaks[..., 0]
    # The height of the maximum, and its place among the others.
    height, place = at[:, :-1].sum(axis=1), at[:, -1] / at.sum(axis=1)
    chance, reached = recovery.PLATEAU * np.exp(log[:, -1, 0]), t["reached"]
    total = above.sum(axis=(1, 2))
    value = (np.log(height * place + 1e-300) - (ALIKE + 1) * np.log1p(total / ALIKE))[noise].sum()
    value += np.where(reached, log[:, -1, 0], np.log1p(-chance))[told].sum()

    by_log = np.zeros_like(log)
    by_log[:, :-1] -= above * ((ALIKE + 1) / (ALIKE + total))[:, None, None]
    by_log[..., 0] += np.c_[at[:, :-1] / height[:, None], np.ones(len(at))]
    by_log[..., 0] -= at / at.sum(axis=1, keepdims=True)
    by_log[~noise] = 0
    by_norm = by_log.sum()
    by_log[told, -1, 0] = np.where(reached, 1, chance / (chance - 1))[told]
    by_z = -by_log * recovery.STEEPNESS * lost ** (recovery.STEEPNESS - 1) * special.expit(z)
    by_step = np.stack([(by_z / width).sum(axis=2), -(by_z * z).sum(axis=2)], axis=-1)
    gradient = np.einsum("tpf,tpc->fc", t["features"][:, :, 0], by_step) * SCALE
    return -value, -np.r_[by_norm, gradient.ravel()], total[noise], chance[told]


def main(path):
    with Path(path).open() as file:
        rows = [described(json.loads(line)) for line in file]
    t = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    start = np.r_[recovery.LOG_NORM, (recovery.COEFFICIENTS / SCALE).ravel()]
    fit = optimize.minimize(lambda x: model(x, t)[:2], start, jac=True, options={"gtol": 0.5})
    print(f"LOG_NORM = {fit.x[0]:.3f}\n{(fit.x[1:].reshape(-1, 2) * SCALE).round(3).tolist()}")
    *_, above, chance = model(fit.x, t)
    two, band = t["years"] == 2, np.digitize(t["f_in"], [0.007, 0.012, 0.02, 0.04])
    groups = {f"2 years, band {i}": two & (band == i) for i in range(5)}
    for name, own in (
        groups | {"shorter": t["years"] < 2, "longer": t["years"] > 2, "eccentric": t["eccentric"]}
    ).items():
        p = -np.expm1(-above[own[t["noise"]]])
        print(
            f"{name}: {len(p)} of noise, KS p = {stats.kstest(p, 'uniform').pvalue:.2f}, "
            f"{np.mean(p < 0.1):.3f} below 0.1, {np.mean(p < 0.02):.3f} below 0.02; sources reached "
            f"{t['reached'][own & t['told']].sum()}, predicted {chance[own[t['told']]].sum():.0f}"
        )


if __name__ == "__main__":
    main(sys.argv[1])
