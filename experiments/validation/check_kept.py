"""Whether loud black hole binaries survive the subtraction of Galactic binaries.

Two simulated years hold 40 of SNR 100, most of them light and slow. Lines are sought everywhere.

    python experiments/validation/check_kept.py [seed] [duty cycle]
"""

import sys
from dataclasses import replace

import numpy as np

import raysearch
from raysearch.physics.constants import YEAR
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.simulation.simulate import optimal_snr, random_orientation, simulate

COUNT, SNR = 40, 100


def main(seed: str = "0", duty_cycle: str = "1") -> None:
    rng, sources = np.random.default_rng(int(seed)), []
    places = np.array([5, 3e-3]) * np.array([20, 9]) ** rng.uniform(size=(COUNT, 2)) ** 2
    for mass, f in places[places[:, 1].argsort()]:
        source = raysearch.Source("", mass, f, **random_orientation(rng))
        snr = optimal_snr(source, 2 * YEAR, SangriaNoise(), AnalyticOrbits())
        sources.append(replace(source, distance=source.distance * snr / SNR))
    series = simulate(sources, seed=int(seed))
    t, channels = series.dt * np.arange(len(series.good)), dict(zip("AET", series.aet, strict=True))
    kept, cleaned = (
        raysearch.from_arrays(t, **channels, psd="model", duty_cycle=float(duty_cycle), galaxy=g)
        for g in (False, True)
    )
    templates = np.array([source.template for source in sources])
    before, after = (raysearch.upsilon(data, templates) for data in (kept, cleaned))
    print(*cleaned.notes, "chirp mass, mHz, Υ, and the share of it that is kept:", sep="\n")
    for source, upsilon, share in zip(sources, before, after / before, strict=True):
        print(f"{source.chirp_mass:6.1f} {1e3 * source.f_in:7.3f} {upsilon:6.0f} {share:6.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
