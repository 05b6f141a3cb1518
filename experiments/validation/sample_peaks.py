"""Search random tiles in Gaussian noise, some with a faint source: the input of fit_recovery.py.

    python experiments/validation/sample_peaks.py peaks.jsonl FIRST_SEED COUNT

It appends a line for each tile, so several can run at once, with seeds of their own.
"""

import json
import sys
from dataclasses import astuple
from functools import cache
from pathlib import Path

import numpy as np

from raysearch.common import ConfigError
from raysearch.conditioning.prepare import model_dataset
from raysearch.device.backends import open_device
from raysearch.physics.constants import YEAR
from raysearch.physics.source import Source
from raysearch.search.bands import band_of
from raysearch.search.jobs import Searcher
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject


@cache
def data_of(years):
    return model_dataset(years * YEAR)


@cache
def whole_space(years):
    """Its tiles, and a weight for each: more by sources than by number."""
    tiles = make_plan(Region(), LadderSettings(), data_of(years)).tiles
    sources = np.array([p.tile.sources(years * YEAR) / (1 + 4 * p.tile.eccentric) for p in tiles])
    return tiles, 0.7 * sources / sources.sum() + 0.3 / len(tiles)


def draw(rng):
    """A tile of a default plan, or of a small region with other settings."""
    if rng.random() < 0.65:
        years = 2 if rng.random() < 0.7 else 4.5
        tiles, weights = whole_space(years)
        return years, 1, Region(), tiles[rng.choice(len(tiles), p=weights)]
    years = float(rng.choice([2, 2, 2, 2, 4.5, 1, 1, 0.5, 0.2, 0.06]))
    depth = float(rng.choice([1, 1, 1, 0.3, 0.3, 0.1, 4]))
    limits = [(5, 90), (1e-3, 0.09)] if rng.random() < 0.3 else [(12, 60), (3e-3, 0.03)]
    low = np.exp(rng.uniform(*np.log(limits).T))
    high = np.minimum(low * np.exp(np.exp(rng.uniform([-3.5, -6], [0.3, -1.5]))), [100, 0.1])
    region = Region(*zip(low.tolist(), high.tolist(), strict=True))
    tiles = make_plan(region, LadderSettings(depth=depth), data_of(years)).tiles
    return years, depth, region, tiles[rng.integers(len(tiles))]


def sample(seed, device):
    rng = np.random.default_rng(seed)
    while True:
        try:
            years, depth, region, planned = draw(rng)
        except ConfigError:  # its sources leave the band at once
            continue
        if rng.random() < 0.8 / planned.seconds and rng.random() < 1 - planned.tile.eccentric / 2:
            break
    tile, dataset = planned.tile, data_of(years)
    data = band_of(dataset.tranches(tile.f_in[0]), tile).redrawn(rng)
    if rng.random() < 0.3:  # gaps
        data.gain[rng.random(len(data.gain)) < 0.15] = 0
    row = {"seed": seed, "years": years, "depth": depth, "planned": astuple(planned)}
    place = np.exp(rng.uniform(*np.log([tile.chirp_mass, tile.f_in]).T))
    e, spin = rng.uniform(*region.eccentricities(tile.eccentric)), rng.normal(0.05, 0.15)
    shape = {"mass_ratio": rng.uniform(0.3, 1), "eccentricity": e, "spin1": spin, "spin2": spin}
    source = Source("", *place, **shape, **random_orientation(rng))
    injected = rng.random() < 0.3 and source.binary.time_at(data.f_max) > 20 * data.length
    if injected:
        inject(data, source, np.sqrt(2 * np.log(planned.lattice_points) + rng.uniform(10, 55)))
    resident = Resident.of(device, data)
    if injected:
        own = TileSearch(resident, region, tile, rng).follow(source.template, data.duration)
        row["own"] = {"upsilon": own.upsilon, "template": own.template.tolist()}
    searcher = Searcher(device, dataset, region, LadderSettings(depth=depth), seed)
    return row | searcher.search(resident, planned, 0)


if __name__ == "__main__":
    path, first, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    device = open_device("auto")
    for seed in range(first, first + count):
        line = json.dumps(sample(seed, device))
        with Path(path).open("a") as file:
            print(line, file=file)
