"""Search surrogates of the data in a sample of the tiles, to find where the noise is not Gaussian.

The first pass has the likely sources subtracted, so that they cannot pass for a disturbance. But
in a band that proves disturbed they may be the disturbance. So a second pass searches that band
with them left in, and measures its tail.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.families.family import Signal
from raysearch.inference.census import Census
from raysearch.inference.chances import Band
from raysearch.inference.diagnostics import Diagnostics
from raysearch.inference.excess import (
    FAST,
    Excess,
    drift_of,
    frequency_bands,
    has_tail,
    log_bayes_factors,
    scale_of,
)
from raysearch.inference.ranking import Ranking
from raysearch.jobs.job import RunJobs
from raysearch.pipeline.config import Config
from raysearch.pipeline.selection import Maxima
from raysearch.rivals.candidate import Candidate, signals_of
from raysearch.rivals.lines import JointSurrogateJob
from raysearch.search.bands import reach_of
from raysearch.search.effort import PlannedTile
from raysearch.search.searcher import fit_of
from raysearch.search.tiles import Tile
from raysearch.search.trials import SurrogateJob
from raysearch.statistic.track import frequencies

SHARE = 0.04  # of the tiles' time
# A small search has this many surrogates all the same, or as many as so many seconds buy.
USUAL_SURROGATES, USUAL_SECONDS = 16, 8.0
MOST_IN_A_BAND = 32  # of the second pass
# A chirp drifts through fdot T² frequency bins. Below this many, over its SNR, it may be a line.
MEASURABLE = 30.0
LEAK = 4e-4  # Hz: a source leaks so far, four bins of a tranche of three hours

Wanted = tuple[PlannedTile, int]  # a surrogate's tile and realisation
Likely = Sequence[tuple[Candidate, Diagnostics]]  # that would be sources, in Gaussian noise


class Peak(NamedTuple):
    """A surrogate's maximum, in Gaussian noise's terms."""

    job: SurrogateJob
    log_odds: float
    rarity: float


def _worth(census: Census) -> Array:
    """Of a surrogate of each tile. An eccentric tile would mostly repeat the circular one's peak."""
    return census.sampling * np.where([p.tile.eccentric for p in census.tiles], 1e-9, 1)


def _sample(census: Census, worth: Array, count: int) -> list[PlannedTile]:
    """So many different tiles, drawn by their worth."""
    chances = worth
    for _ in range(100):  # no tile can be more than certain, so the others take up the rest
        chances = np.minimum(chances * count / max(chances.sum(), 1e-300), 1)
    return [census.tiles[index] for index in dict.fromkeys(census.draw(chances, count))]


def survey(config: Config, census: Census) -> list[Wanted]:
    """Those of the first pass. Tiles repeat only once all have been used."""
    seconds, worth = census.seconds, _worth(census)
    each, count = worth @ seconds / worth.sum(), config.calibration.surrogates
    if count is None:
        count = int(max(SHARE * seconds.sum() / each, min(USUAL_SECONDS / each, USUAL_SURROGATES)))
    if census.dataset.noise_free or config.data.time_reversed or not count:
        return []
    circular = max(sum(not planned.tile.eccentric for planned in census.tiles), 1)
    tiles = _sample(census, worth, min(count, circular))
    return [(tiles[n % len(tiles)], n // len(tiles)) for n in range(count)]


def _in_band(candidates: Sequence[Candidate], tile: Tile, duration: float) -> tuple[Signal, ...]:
    """The signals of those that share a frequency with the tile's tracks, at whatever time."""
    low, high = np.add(reach_of(tile, duration), [-LEAK, LEAK])

    def is_in_band(signal: Signal) -> bool:
        tracks = (frequencies(harmonic, duration) for harmonic in signal.harmonics)
        return any(f[0] < high and f[-1] > low for f in tracks)

    return tuple(filter(is_in_band, signals_of(candidates)))


def _search(
    wanted: Sequence[Wanted],
    without: Sequence[Candidate],
    ranking: Ranking,
    run: RunJobs,
    title: str,
) -> list[Peak]:
    duration = ranking.census.dataset.duration
    jobs = [JointSurrogateJob(p, n, _in_band(without, p.tile, duration)) for p, n in wanted]
    done = run(jobs, title)
    jobs = [job for job in jobs if job.key in done]
    ranks = ranking.log_odds([fit_of(done[j.key]) for j in jobs], [j.planned.tile for j in jobs])
    return [
        Peak(job, rank, ranking.rarity(job.planned.tile, rank))
        for job, rank in zip(jobs, ranks.tolist(), strict=True)
    ]


def _within(peaks: Sequence[Peak], band: Sequence[Tile]) -> list[Peak]:
    tiles = set(band)
    return [peak for peak in peaks if peak.job.planned.tile in tiles]


def _tail(peaks: Sequence[Peak]) -> Array | None:
    """A random phase smears lines, so the data that are only reversed are judged apart, first."""
    for own in ([peak for peak in peaks if peak.job.realisation == 0], peaks):
        if has_tail(rarities := np.array([peak.rarity for peak in own])):
            return log_bayes_factors(rarities)
    return None


def _subtracted(likely: Likely, duration: float) -> tuple[list[Candidate], list[Candidate]]:
    """Those that each pass goes without. Both lose the vetoed lines, which mislead no search."""
    first, second = [], []
    for candidate, found in likely:
        drift = drift_of(candidate.fit.parameters, duration)
        if candidate.line or drift > FAST:
            first.append(candidate)
            second.append(candidate)
        elif drift * candidate.fit.upsilon**0.5 > MEASURABLE and "uneven_snr" not in found.flags:
            first.append(candidate)
    return first, second


def _throughout(census: Census, band: Sequence[Tile], peaks: Sequence[Peak]) -> list[Wanted]:
    """The surrogates of the second pass: those of the first, and more of the band's tiles."""
    wanted = [(peak.job.planned, peak.job.realisation) for peak in peaks]
    tiles = set(band)
    inside = np.array([p.tile in tiles and not p.tile.eccentric for p in census.tiles])
    more = _sample(census, _worth(census) * inside, min(inside.sum(), MOST_IN_A_BAND))
    return list(dict.fromkeys([*wanted, *((planned, 0) for planned in more)]))


def _scales(
    ranking: Ranking, maxima: Maxima, peaks: Sequence[Peak], bands: list[list[Tile]]
) -> list[float]:
    """The search's own maxima count too, as they cost nothing."""
    if ranking.census.dataset.noise_free:
        return [1.0] * len(bands)
    tiles = [planned.tile for planned in maxima]
    ranks = zip(tiles, ranking.log_odds(list(maxima.values()), tiles), strict=True)
    own = {tile: ranking.rarity(tile, rank) for tile, rank in ranks if not tile.eccentric}
    scales = []
    for band in bands:
        rarities = [own[t] for t in band if t in own] + [p.rarity for p in _within(peaks, band)]
        scales.append(scale_of(np.array(rarities)))
    return scales


def measure_bands(
    config: Config, ranking: Ranking, maxima: Maxima, likely: Likely, run: RunJobs
) -> list[Band]:
    """Every tile that has a maximum is in one of them."""
    census, bands = ranking.census, frequency_bands([planned.tile for planned in maxima])
    without = _subtracted(likely, census.dataset.duration)
    wanted = survey(config, census)
    wanted = list(dict.fromkeys([*wanted, *((c.planned, 0) for c, _ in likely if wanted)]))
    first = _search(wanted, without[0], ranking, run, "Searching surrogates")
    peaks = [_within(first, band) for band in bands]
    tails = [_tail(own) for own in peaks]

    # A disturbance need not end where a band does, so its neighbours get the second pass too.
    again: set[int] = set()
    while due := {
        near
        for index, tail in enumerate(tails)
        for near in (index - 1, index, index + 1)
        if tail is not None and 0 <= near < len(bands) and near not in again
    }:
        wanted = [each for i in sorted(due) for each in _throughout(census, bands[i], peaks[i])]
        second = _search(wanted, without[1], ranking, run, "Searching the disturbed bands")
        for index in due:
            peaks[index] = _within(second, bands[index])
            if (tail := _tail(peaks[index])) is not None:
                tails[index] = tail
        again |= due

    scales = _scales(ranking, maxima, first, bands)
    return [
        Band(band, Excess(scale, tail), [(peak.job.planned.tile, peak.log_odds) for peak in own])
        for band, scale, tail, own in zip(bands, scales, tails, peaks, strict=True)
    ]
