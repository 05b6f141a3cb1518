# /// script
# dependencies = ["lisa-leap"]
# ///
"""Write h+ and h× of eccentric binaries from lisa-leap, which shares no code with raysearch.

It integrates a 3PN orbit in time, with radiation reaction to 2PN, and has the modes that raysearch
leaves out. Without a seed, there are five binaries with eccentricities from 0.1 to 0.7.
"""

import argparse

import numpy as np
from leap.Waveform_modeling import PN_waveform

SOLAR_MASS, DAY, STEP = 4.925490947641267e-6, 86400, 8.0  # s
INCLINATION = 0.8
# The chirp mass, f_in, the mass ratio and the eccentricity.
BINARIES = [
    (32, 0.011, 0.7, 0.1),
    (22, 0.009, 0.5, 0.25),
    (28, 0.005, 0.9, 0.4),
    (35, 0.003, 0.6, 0.55),
    (18, 0.002, 0.8, 0.7),
]


def random_binary(rng):
    """Its eccentricity is under 0.1, and it lives for over 2.5 years."""
    while True:
        mass, f = np.exp(rng.uniform(np.log([8, 0.007]), np.log([70, 0.0195])))
        if 5 / 256 * (mass * SOLAR_MASS) ** (-5 / 3) * (np.pi * f) ** (-8 / 3) > 913 * DAY:
            return mass, f, rng.uniform(0.3, 1), rng.uniform(0.02, 0.098)


def waves_of(mass, f, ratio, e, duration):
    heavier = mass * SOLAR_MASS * (1 + ratio) ** 0.2 / ratio**0.6
    orbit = f / 2, e, 1.001 * duration, heavier, ratio * heavier, INCLINATION, 0.3, 1e15
    waves = np.array(PN_waveform.eccGW_waveform(*orbit, ts=STEP, verbose=False)[1:3])
    return (waves[:, : int(duration / STEP)] / np.abs(waves).max()).astype(np.float32)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output")
    parser.add_argument("seed", type=int, nargs="?", help="draw the binaries at random")
    parser.add_argument("count", type=int, nargs="?", default=len(BINARIES))
    parser.add_argument("--days", type=float, default=730.5)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    binaries = BINARIES if args.seed is None else [random_binary(rng) for _ in range(args.count)]
    waves = [waves_of(*binary, args.days * DAY) for binary in binaries]
    np.savez(args.output, binaries=binaries, step=STEP, waves=waves)


if __name__ == "__main__":
    main()
