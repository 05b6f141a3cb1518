"""Stated false-alarm probabilities, held against searches of fresh noise.

The noise is a simulated time series, which is prepared as any data are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, islice
from typing import NamedTuple

import numpy as np

import raysearch
from raysearch.api.data import Data
from raysearch.conditioning.prepare import Dataset
from raysearch.device.backends import open_device
from raysearch.families.template import signal_of
from raysearch.inference.census import Census
from raysearch.inference.chances import real_log_odds
from raysearch.inference.detection import DETECTION
from raysearch.inference.false_alarm import Gumbel, PowerLaw
from raysearch.inference.prior import Prior
from raysearch.pipeline.config import CalibrationSettings, Config
from raysearch.pipeline.selection import measure_ranking
from raysearch.pipeline.surrogates import measure_bands
from raysearch.rivals.candidate import Candidate
from raysearch.rivals.explanation import Explanation
from raysearch.search.bands import bands_of
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.jobs import BackgroundJob, TileJob, tile_jobs
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile
from raysearch.simulation.simulate import simulate
from raysearch.validation.check import Call
from raysearch.validation.outcome import Measure, Outcome, count_limits, uniformity

SHARING = 40  # searches that use one set of trials
TRIALS_ERROR = 0.15  # relative, of the rate that those sets give
USABLE = 0.002, 0.026  # Hz: the stretches of noise come from here, clear of the nulls
WIDE, NARROW = Region((20, 45), (0.01, 0.0104)), Region((28, 32), (0.005, 0.00504))
TILES = Tile((35.0, 40.0), (0.011, 0.012)), Tile((5.0, 8.0), (0.0295, 0.0305))  # one has a null


class Case(NamedTuple):
    days: float
    region: Region
    ladder: LadderSettings = LadderSettings()
    duty_cycle: float = 1.0
    correlation: float = 0.0  # of A and E


CASES = {
    "30 days": Case(30, WIDE),
    "120 days at 50% duty cycle": Case(120, WIDE, duty_cycle=0.5),
    "60 days, with A and E correlated by 0.6": Case(60, WIDE, correlation=0.6),
    "Two years": Case(730.5, NARROW),
    "The same noise, `ladder.mismatch=0.05`": Case(730.5, NARROW, LadderSettings(mismatch=0.05)),
    "`ladder.mismatch=0.5`": Case(730.5, NARROW, LadderSettings(mismatch=0.5)),
    "`ladder.depth=0.1`": Case(730.5, NARROW, LadderSettings(depth=0.1)),
    "`ladder.depth=10`": Case(730.5, NARROW, LadderSettings(depth=10)),
    "4.5 years": Case(1643.625, Region((28, 32), (0.003, 0.00303))),
}


@lru_cache(1)
def _noise(days: float, duty_cycle: float, correlation: float, seed: int) -> Data:
    if not correlation:
        return raysearch.simulate([], days=days, duty_cycle=duty_cycle, seed=seed)
    series = simulate([], days, seed=seed)
    a, e, t = series.aet
    e = correlation * a + np.sqrt(1 - correlation**2) * e
    return raysearch.from_arrays(series.dt * np.arange(len(a)), A=a, E=e, T=t)


def _stretches(whole: Dataset, region: Region) -> Iterator[Dataset]:
    """Data sets of the region's band, each with the noise of another band. The weights stay its own."""
    own = bands_of(whole, [Tile(region.chirp_mass, region.f_in)])
    [(seconds, band)] = own.by_length.items()
    every, size = whole.by_length[seconds], band.gain.shape[1]
    # A move by an odd number of bins would flip the sign of every other tranche.
    step = 2 * int(np.ptp(region.f_in) * band.length / 2 + 1)
    moves = step * np.arange(-len(every.gain[0]), len(every.gain[0]))
    lows = region.f_in[0] + moves / band.length
    for first in band.first_bin + moves[(USABLE[0] < lows) & (lows < USABLE[1])]:
        moved = replace(band, spectra=every.spectra.take(first + np.arange(size), 1, mode="wrap"))
        yield replace(own, by_length={seconds: moved})


def stated_false_alarms(case: Case, first_seed: int, searches: int) -> list[float]:
    """`false_alarms` of the best peak of each search. There are no surrogates, which could only raise it."""
    config = Config(tiles=case.region, ladder=case.ladder, calibration=CalibrationSettings(None, 0))
    device, stated = open_device("auto"), []
    noises = (
        _noise(case.days, case.duty_cycle, case.correlation, seed) for seed in count(first_seed)
    )
    sets = (data for whole in noises for data in _stretches(whole, case.region))
    for number, data in enumerate(islice(sets, searches)):
        searcher = Searcher(device, data, case.region, case.ladder, 10_000 * first_seed + number)
        if number % SHARING == 0:
            jobs, prior = tile_jobs(searcher), Prior(config.population, data.duration)
            census = Census([job.planned for job in jobs], data, case.region, prior)
        maxima = {job.planned: fit_of(job.run(searcher)) for job in jobs}
        if number % SHARING == 0:
            ranking = measure_ranking(config, census, maxima, searcher.run)
        bands = measure_bands(config, ranking, maxima, [], searcher.run)
        peaks = [
            Candidate(Explanation((signal_of(fit.template),), (fit.upsilon,)), fit, planned)
            for planned, fit in maxima.items()
        ]
        gaussian = ranking.log_odds(list(maxima.values()), [planned.tile for planned in maxima])
        stated.append(
            float(ranking.false_alarms(real_log_odds(peaks, gaussian, ranking, bands).max()))
        )
    return stated


@dataclass(frozen=True)
class StatedRate:
    """If the stated rate is true, the best peak's `false_alarms` is exponential with a mean of 1."""

    searches: int  # for each case
    seed: int
    cases: tuple[str, ...] = tuple(CASES)

    def calls(self) -> list[Call]:
        cases = [CASES[name] for name in self.cases]
        return [
            Call(stated_false_alarms, case, self.seed, self.searches, cost=50) for case in cases
        ]

    def judge(self, values: list[list[float]]) -> Outcome:
        measures = []
        for name, stated in zip(self.cases, np.array(values), strict=True):
            (seen, expected), (rare, expected_rare) = (
                (np.sum(stated < level), np.minimum(stated, level).sum()) for level in (1, 0.1)
            )
            low, high = np.divide(count_limits(expected, TRIALS_ERROR), expected)
            shown = (
                f"{seen / expected:.2f} ± {seen**0.5 / expected:.2f}; under 0.1, {rare / expected_rare:.1f}; "
                f"{np.sum(stated < -np.log1p(-DETECTION))} of {len(stated)} at 1%"
            )
            measures.append(Measure(name, seen / expected, low, high, shown))
        return Outcome(measures)


def best_fap_in_noise(days: float, depth: float, region: Region, seed: int) -> float:
    """An odd seed has gaps."""
    data = _noise(days, 0.85 if seed % 2 else 1, 0, seed)
    results = raysearch.find_sources(
        data, region.chirp_mass, region.f_in, realisations=0, depth=depth
    )
    return results.candidates["fap_global"].min()


@dataclass(frozen=True)
class WholeSearches:
    """The best `fap_global` of `find_sources` is uniform on noise, with its own trials and surrogates."""

    days: float
    regions: tuple[Region, ...]
    seeds: range
    depth: float = 1.0

    def calls(self) -> list[Call]:
        return [
            Call(best_fap_in_noise, self.days, self.depth, region, seed, cost=12)
            for seed in self.seeds
            for region in self.regions
        ]

    def judge(self, values: list[float]) -> Outcome:
        return Outcome([uniformity(f"The best `fap_global` of {len(values)} searches", values)])


def _tile_searcher(days: float, seed: int) -> Searcher:
    return Searcher(
        open_device("auto"), _noise(days, 0.85, 0, seed), Region(), LadderSettings(), seed
    )


@lru_cache(1)
def _planned_tiles(days: float, seed: int) -> list[PlannedTile]:
    seen = Observation.of(_noise(days, 0.85, 0, seed).finest)
    return [plan_tile(tile, seen, LadderSettings()) for tile in TILES]


def tile_backgrounds(days: float, seed: int, realisations: int) -> list[list[float]]:
    searcher = _tile_searcher(days, seed)
    return [
        [BackgroundJob(planned, index).run(searcher)["upsilon"] for index in range(realisations)]
        for planned in _planned_tiles(days, seed)
    ]


def tile_maxima(days: float, planned_with: int, seed: int) -> list[float]:
    tiles = _planned_tiles(days, planned_with)
    return [TileJob(planned).run(_tile_searcher(days, seed))["upsilon"] for planned in tiles]


@dataclass(frozen=True)
class TileBackgrounds:
    """The paper's fits to one tile's background give uniform probabilities in other data sets."""

    days: float
    trials: int
    realisations: int
    seed: int = 0

    def calls(self) -> list[Call]:
        fresh = [
            Call(tile_maxima, self.days, self.seed, self.seed + 1 + n, cost=2)
            for n in range(self.trials)
        ]
        return [Call(tile_backgrounds, self.days, self.seed, self.realisations, cost=40), *fresh]

    def judge(self, values: list[list]) -> Outcome:
        places = "At 11 mHz", "Across the null at 30 mHz"
        tiles = zip(places, np.array(values[0]), np.transpose(values[1:]), strict=True)
        return Outcome(
            [
                uniformity(f"{place}, {name}", fit.probability(maxima))
                for place, background, maxima in tiles
                for name, fit in (
                    ("Gumbel", Gumbel.fit(background)),
                    ("power law", PowerLaw.fit(background)),
                )
            ]
        )
