"""The share of SNR² that blind fits keep, for sources with spins of ±0.9 and no noise.

    python experiments/validation/check_spinning_fits.py FIRST_SEED COUNT

Three in four merge within the two years. Each is searched for in a small tile around it.
"""

import sys

import numpy as np

from raysearch.conditioning.prepare import model_dataset
from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.physics.constants import DAY, YEAR
from raysearch.search.bands import band_of
from raysearch.search.effort import plan_tile
from raysearch.search.observation import Observation
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

SNRS = 13, 20, 40


def draw(rng, merges):
    while True:
        mass, f = np.exp(rng.uniform(np.log([5.1, 0.003]), np.log([98, 0.095])))
        spins = dict(zip(("spin1", "spin2"), rng.choice([-0.9, 0.9], 2), strict=True))
        source = Source("", mass, f, rng.uniform(0.1, 1), **spins, **random_orientation(rng))
        stay = source.binary.time_at(0.1)
        if stay > 4 * DAY and (stay < 2 * YEAR) == merges:
            return source


def main(first, count):
    dataset, device, ladder, kept = (
        model_dataset(2 * YEAR),
        open_device("auto"),
        LadderSettings(),
        [],
    )
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        source, snr = draw(rng, seed % 4 > 0), SNRS[seed % 3]
        sides = 1 + np.array([0.01, 0.004])[:, None] * (rng.random((2, 1)) - [1.1, -0.1])
        tile = Tile(*map(tuple, sides * [[source.chirp_mass], [source.f_in]]))
        data = band_of(dataset.tranches(tile.f_in[0]), tile)
        inject(data, source, snr)
        planned = plan_tile(tile, Observation.of(data), ladder)
        search = TileSearch(Resident.of(device, data), Region(), tile, rng)
        fit = search.with_lattice(planned.segments, planned.seeds, ladder)
        kept.append(fit.upsilon / snr**2)
        if kept[-1] < 0.97:
            print(f"seed {seed}, SNR {snr}: {kept[-1]:.3f} of {source}")
    print(f"{np.sum(np.array(kept) >= 0.97)} of {count} keep 97%; the least is {min(kept):.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
