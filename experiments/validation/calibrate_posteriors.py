"""The P-P test: the truth's rank in the posterior should be uniform over injections.

Sources are drawn from the prior at 10 to 40 mHz and 15 to 60 solar masses, with SNR 15 to 30,
and put into two years of Gaussian noise. Each is first searched for in a small tile around it.

    python experiments/validation/calibrate_posteriors.py [injections] [steps] [figure.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from raysearch.conditioning.tranches import model_tranches
from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.inference.likelihood import MOST_SPIN
from raysearch.inference.posterior import REPORTED, posterior_near, sample
from raysearch.physics.constants import DAY
from raysearch.search.jobs import search_around
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

DURATION = 730.5 * DAY


def ranks(index: int, steps: int) -> list[float]:
    rng, region = np.random.default_rng([8, index]), Region()
    mass, f = np.exp(rng.uniform(np.log([15, 0.01]), np.log([60, 0.04])))
    ratio, e, spin = rng.uniform([0.1, 0, -MOST_SPIN], [1, 0.01, MOST_SPIN])
    if index % 6 == 5:  # as many as the prior has
        e = rng.uniform(*region.eccentricities(eccentric=True))
    source = Source("", mass, f, ratio, e, spin1=spin, spin2=spin, **random_orientation(rng))
    data = model_tranches(DURATION, 10_800).band(f, source.binary.frequency(DURATION)).redrawn(rng)
    inject(data, source, rng.uniform(15, 30))
    resident = Resident.of(open_device("auto"), data)
    _, fit = search_around(resident, region, source.template, region.is_eccentric(e), rng)
    samples, effective = sample(posterior_near(resident, fit.template, region, 1, rng), steps, rng)

    truth = vars(source) | {"time_to_merger": source.time_to_merger}
    offsets = {name: samples[name] - truth[name] for name in REPORTED}
    offsets["longitude"] = (offsets["longitude"] + np.pi) % (2 * np.pi) - np.pi
    found = [float(np.mean(offset < 0)) for offset in offsets.values()]
    print(
        f"{index}: Υ₁ {fit.upsilon:.0f}, {effective:.0f} independent samples, ranks {np.round(found, 3)}",
        flush=True,
    )
    return found


def main(injections: str = "30", steps: str = "6000", path: str = "pp.png") -> None:
    table = np.sort([ranks(index, int(steps)) for index in range(int(injections))], axis=0)
    n, grid = len(table), np.linspace(0, 1, 200)
    figure = Figure((5, 5), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(grid, *np.divide(stats.binom.interval(0.95, n, grid), n), color="0.9")
    for name, column in zip(REPORTED, table.T, strict=True):
        label = f"{name}: p = {stats.kstest(column, 'uniform').pvalue:.2f}"
        axes.step(np.r_[0, column, 1], np.r_[0 : n + 1, n] / n, where="post", label=label)
        print(label)
    axes.set(xlabel="posterior probability below the truth", ylabel="share of injections")
    axes.legend()
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(*sys.argv[1:])
