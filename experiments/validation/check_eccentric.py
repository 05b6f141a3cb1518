"""Search blind for the binaries of make_eccentric.py, each in its tile of the default plan.

    python experiments/validation/check_eccentric.py leap.npz

Their SNR is 13 in all harmonics, of which the dominant one is added to the data. One search has
noise, and gives the false-alarm probability for the whole space. One has none.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from raysearch.conditioning.prepare import model_dataset
from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.inference.census import Census
from raysearch.inference.prior import PopulationSettings, Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import is_same
from raysearch.physics.constants import YEAR
from raysearch.physics.response import Track
from raysearch.pipeline.config import Config
from raysearch.pipeline.trials import measure_recovery
from raysearch.search.bands import band_of
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

SNR = 13


class Tabulated:
    """In place of a `Binary`."""

    def __init__(self, times, phase, amplitude):
        self.phase, self.amplitude = CubicSpline(times, phase), CubicSpline(times, amplitude)

    def track(self, t):
        f, fdot = (self.phase(t, order) / (2 * np.pi) for order in (1, 2))
        return Track(self.phase(t), f, np.abs(fdot), self.amplitude(t))

    def time_at(self, _):
        return 9 * YEAR


@dataclass(frozen=True)
class Foreign(Source):
    tabulated: Any = None

    @property
    def binary(self):
        return self.tabulated


def main(path):
    made, dataset, rng = np.load(path), model_dataset(2 * YEAR), np.random.default_rng(0)
    searcher = Searcher(open_device("auto"), dataset, Region(), LadderSettings(), 0)
    tiles = make_plan(searcher.region, searcher.ladder, dataset).tiles
    census = Census(tiles, dataset, Region(), Prior(PopulationSettings(), dataset.duration))
    ranking = Ranking(census, measure_recovery(Config(), census, searcher.run))
    for binary, track, share in zip(made["binaries"], made["tracks"], made["shares"], strict=True):
        tabulated = Tabulated(*track)
        mass, f = binary[0], tabulated.track(0.0).f
        source = Foreign("", mass, f, *binary[2:], **random_orientation(rng), tabulated=tabulated)
        planned = next(p for p in tiles if p.tile.eccentric and p.tile.contains(mass, f))
        quiet, fits = band_of(dataset.tranches(f), planned.tile), []
        for data in (quiet.redrawn(rng), quiet):
            inject(data, source, SNR * np.sqrt(share))
            fits.append(fit_of(searcher.search(Resident.of(searcher.device, data), planned, 0)))
        fap = ranking.fap(ranking.log_odds(fits[:1], [planned.tile]))[0]
        found = fap <= 0.01 and is_same(fits[0].template, source, dataset.duration, 0.1)
        fit = fits[1].parameters
        print(
            f"Mc {mass:.2f}, {1e3 * f:.2f} mHz, e {binary[3]:.3f}: {'found' if found else 'MISSED'}, "
            f"FAP {fap:.1g}. Without noise {fits[1].upsilon / SNR**2 / share:.3f} of the harmonic's "
            f"SNR² ({share:.3f} of all), Mc {fit.chirp_mass:.2f}, e {fit.eccentricity:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1])
