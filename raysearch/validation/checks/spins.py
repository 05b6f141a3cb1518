"""Blind fits of binaries with spins of ±0.9, without noise."""

from dataclasses import dataclass
from functools import cache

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
from raysearch.validation.check import Call
from raysearch.validation.outcome import Measure, Outcome, successes

SNRS = 13, 20, 40
_model = cache(model_dataset)


def _draw(rng: np.random.Generator, *, merges: bool) -> Source:
    while True:
        mass, f = np.exp(rng.uniform(np.log([5.1, 0.003]), np.log([98, 0.095])))
        spin1, spin2 = rng.choice([-0.9, 0.9], 2)
        source = Source(
            "", mass, f, rng.uniform(0.1, 1), spin1=spin1, spin2=spin2, **random_orientation(rng)
        )
        stay = source.binary.time_at(0.1)
        if stay > 4 * DAY and (stay < 2 * YEAR) == merges:
            return source


def fit_spinning(seed: int) -> float:
    """The share of SNR² that a search of a small tile keeps. Three sources in four merge in the data."""
    rng, ladder = np.random.default_rng(seed), LadderSettings()
    source, snr = _draw(rng, merges=seed % 4 > 0), SNRS[seed % 3]
    masses, band = 1 + np.array([[0.01], [0.004]]) * (rng.random((2, 1)) - [1.1, -0.1])
    tile = Tile(tuple(masses * source.chirp_mass), tuple(band * source.f_in))
    data = band_of(_model(2 * YEAR).tranches(tile.f_in[0]), tile)
    inject(data, source, snr)
    planned = plan_tile(tile, Observation.of(data), ladder)
    search = TileSearch(Resident.of(open_device("auto"), data), Region(), tile, rng)
    return search.with_lattice(planned.segments, planned.seeds, ladder).upsilon / snr**2


@dataclass(frozen=True)
class SpinningFits:
    seeds: range

    def calls(self) -> list[Call]:
        return [Call(fit_spinning, seed, cost=1) for seed in self.seeds]

    def judge(self, values: list[float]) -> Outcome:
        kept = np.array(values)
        return Outcome(
            [
                successes("Keep 97% of their SNR²", kept >= 0.97, 0.99),
                Measure("The least share", kept.min(), 0.85),
            ]
        )
