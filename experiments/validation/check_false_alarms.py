"""Compare the true rate of false alarms with the stated one, in many searches of noise.

    python experiments/validation/check_false_alarms.py FIRST_SEED SEARCHES SURROGATES [CASE ...]

The noise is a simulated time series, prepared as any data are. Each search has another stretch of
its band moved into the region, so the searches are independent. Every 40 of them share one set of
trials, of the default size.
"""

import sys
from dataclasses import replace
from functools import lru_cache
from itertools import count, islice

import numpy as np

import raysearch
from raysearch.device.backends import open_device
from raysearch.families.template import signal_of
from raysearch.inference.census import Census
from raysearch.inference.chances import real_log_odds
from raysearch.inference.prior import Prior
from raysearch.pipeline.config import CalibrationSettings, Config
from raysearch.pipeline.selection import measure_ranking
from raysearch.pipeline.surrogates import measure_bands
from raysearch.rivals.candidate import Candidate
from raysearch.rivals.explanation import Explanation
from raysearch.search.bands import bands_of
from raysearch.search.jobs import tile_jobs
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile
from raysearch.simulation.simulate import simulate

SHARING = 40
USABLE = 0.002, 0.026  # Hz: the stretches come from here, clear of the nulls
WIDE, NARROW = Region((20, 45), (0.01, 0.0104)), Region((28, 32), (0.005, 0.00504))
CASES = {  # days, duty cycle, the correlation of A and E, the region and the ladder
    "30_days": (30, 1, 0, WIDE, {}),
    "120_days": (120, 0.5, 0, WIDE, {}),
    "correlated": (60, 1, 0.6, WIDE, {}),
    "two_years": (730.5, 1, 0, NARROW, {}),
    "fine": (730.5, 1, 0, NARROW, {"mismatch": 0.05}),
    "coarse": (730.5, 1, 0, NARROW, {"mismatch": 0.5}),
    "shallow": (730.5, 1, 0, NARROW, {"depth": 0.1}),
    "deep": (730.5, 1, 0, NARROW, {"depth": 10}),
    "mission": (1643.625, 1, 0, Region((28, 32), (0.003, 0.00303)), {}),
}


@lru_cache(1)
def prepared(days, duty_cycle, correlation, seed):
    if not correlation:
        return raysearch.simulate([], days=days, duty_cycle=duty_cycle, seed=seed)
    series = simulate([], days, seed=seed)
    a, e, t = series.aet
    e = correlation * a + np.sqrt(1 - correlation**2) * e
    return raysearch.from_arrays(series.dt * np.arange(len(a)), A=a, E=e, T=t)


def stretches(whole, region):
    """Data sets of the region's band, each with other noise. The weights stay the region's own."""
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


def false_alarms(case, first_seed, surrogates):
    """Of the best peak of one search after another."""
    *noise, region, ladder = CASES[case]
    config = Config(
        tiles=region,
        ladder=LadderSettings(**ladder),
        calibration=CalibrationSettings(None, surrogates),
    )
    device = open_device("auto")
    sets = (
        data for seed in count(first_seed) for data in stretches(prepared(*noise, seed), region)
    )
    for number, data in enumerate(sets):
        searcher = Searcher(device, data, region, config.ladder, 10_000 * first_seed + number)
        if number % SHARING == 0:
            jobs = tile_jobs(searcher)
            tiles = [job.planned for job in jobs]
            census = Census(tiles, data, region, Prior(config.population, data.duration))
            ranking = measure_ranking(config, census, dict.fromkeys(tiles), searcher.run)
        maxima = {job.planned: fit_of(job.run(searcher)) for job in jobs}
        bands = measure_bands(config, ranking, maxima, [], searcher.run)
        peaks = [
            Candidate(Explanation((signal_of(fit.template),), (fit.upsilon,)), fit, planned)
            for planned, fit in maxima.items()
        ]
        gaussian = ranking.log_odds(list(maxima.values()), [planned.tile for planned in maxima])
        yield ranking.false_alarms(real_log_odds(peaks, gaussian, ranking, bands).max())


def main(first_seed, searches, surrogates, cases):
    for case in cases or CASES:
        stated = np.array(list(islice(false_alarms(case, first_seed, surrogates), searches)))
        print(f"{case}: {np.sum(stated < -np.log(0.99))} of {searches} at 1%", end="")
        for level in (1, 0.1):
            seen, expected = np.sum(stated < level), np.minimum(stated, level).sum()
            ratio, error = seen / expected, seen**0.5 / expected
            print(f"; true over stated below {level}: {ratio:.2f} ± {error:.2f}", end="")
        print(flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]), sys.argv[4:])
