"""Rank peaks by their odds, and count the Gaussian noise that a whole search has above each rank.

The odds of a peak are the density of sources' peaks over that of noise's, at its Υ₁ and
parameters. The count of noise does not assume that the prior is true: any rank would do.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from raysearch.common import Array, Real
from raysearch.families.source import ONE_HARMONIC
from raysearch.inference.census import FAINTEST, Census
from raysearch.inference.peaks import Peaks, peaks_at
from raysearch.inference.recovery import Recovery, features
from raysearch.physics.population import eccentricities_between
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile

EDGES = np.arange(FAINTEST - 10, 280, 0.75)  # of Υ₁
RANKS = np.arange(-80, 80, 0.05)
RAREST = 1e-12  # false alarms, below which they are taken to fall as the inverse of the odds


def _count_above(ranks: Array, chances: Array) -> Array:
    """From the chance that a tile's maximum has each of these ranks: its peaks above the RANKS."""
    bins = np.clip(np.rint((ranks - RANKS[0]) / (RANKS[1] - RANKS[0])), 0, len(RANKS) - 1)
    at = np.bincount(bins.astype(int).ravel(), chances.ravel(), len(RANKS))
    return -np.log1p(-np.minimum(np.cumsum(at[::-1])[::-1] - at / 2, 1 - 1e-9))


class Ranking:
    """Of a search of the census's tiles."""

    def __init__(self, census: Census, recovery: Recovery) -> None:
        self.census, self.recovery = census, recovery
        self._planned = {planned.tile: planned for planned in census.tiles}
        self.noise = np.zeros(len(RANKS))  # the false alarms above each of the RANKS
        self._rarities: dict[Tile, tuple[Array, Array]] = {}  # some ranks, and their `rarity`
        for planned, places in zip(census.tiles, census.places, strict=True):
            self._add(planned, places)
        # At any rank, noise gives a family as many peaks as its sources, over the odds. So the trials
        # of the binaries beyond the templates add no more than their share of the sources.
        self.noise *= 1 + eccentricities_between(
            ONE_HARMONIC, max(census.region.max_eccentricity, ONE_HARMONIC)
        )

    def _add(self, planned: PlannedTile, peaks: Peaks) -> None:
        upsilon, described = (EDGES[1:] + EDGES[:-1]) / 2, features(peaks, [planned])
        factor = self.recovery.log_factor(described, upsilon)
        log = peaks.log_density(upsilon) + factor + self.recovery.log_reached(described, upsilon)
        reached = np.exp(log) * np.diff(EDGES) / len(log)
        each = reached.sum(axis=0)
        # A tile gives its loudest peak alone, which need not be the one of highest rank.
        loudest = reached * np.exp(each - np.cumsum(each[::-1])[::-1]) * special.exprel(-each)
        ranks = self.census.log_odds(peaks, upsilon) - factor
        self.noise += _count_above(ranks, peaks.distinct * loudest)
        own = _count_above(ranks, loudest)
        known = (own > RAREST) & (own < min(own[0] / 2, 3))
        known[0] = not known.any()  # a tile with no data has no peak of any rank
        self._rarities[planned.tile] = RANKS[known], -np.log(own[known])

    def rarity(self, tile: Tile, log_odds: float) -> float:
        """Minus the logarithm of the peaks that Gaussian noise gives above this rank, in one tile."""
        ranks, rarities = self._rarities[tile]
        return log_odds + np.interp(log_odds, ranks, rarities - ranks)

    def rank_at(self, tile: Tile, rarity: float) -> float:
        """The inverse of `rarity`."""
        ranks, rarities = self._rarities[tile]
        return rarity + np.interp(rarity, rarities, ranks - rarities)

    def log_odds(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        """Natural logarithms, at the prior's own rate of sources."""
        if not fits:
            return np.empty(0)
        census, templates = self.census, np.array([fit.template for fit in fits])
        peaks = peaks_at(templates, tiles, census.dataset, census.region)
        described = features(peaks, [self._planned[tile] for tile in tiles])
        upsilon = np.array([[fit.upsilon] for fit in fits])
        odds = census.log_odds(peaks, upsilon) - self.recovery.log_factor(described, upsilon)
        return odds[:, 0]

    def without_broad(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        """What is added to their `log_odds` if the prior's broad component is left out."""
        if not fits:
            return np.empty(0)
        census, templates = self.census, np.array([fit.template for fit in fits])
        peaks = peaks_at(templates, tiles, census.dataset, census.region)
        snr = np.sqrt([[max(fit.upsilon, FAINTEST)] for fit in fits])
        where = peaks.chirp_mass, peaks.f_in, peaks.reach_cubed, snr
        return np.log(census.prior.sources(*where) / census.prior.mixed(*where) + 1e-300)[:, 0]

    def false_alarms(self, log_odds: Real) -> Real:
        """The noise candidates expected above these ranks. The least that is given is 1e-300."""
        known = self.noise > RAREST
        log = np.interp(log_odds, RANKS[known], np.log(self.noise[known]))
        return np.maximum(np.exp(log - np.maximum(log_odds - RANKS[known][-1], 0)), 1e-300)

    def fap(self, log_odds: Real) -> Real:
        """The chance that noise gives any candidate above these ranks."""
        return -np.expm1(-self.false_alarms(log_odds))

    def threshold(self, false_alarms: float) -> float:
        """The rank above which so many are expected."""
        return float(np.interp(-false_alarms, -self.false_alarms(RANKS), RANKS))

    def shares(self) -> dict[Tile, float]:
        """Each tile's share of the false alarms, at the rank above which the search has one."""
        rank, census = self.threshold(1), self.census
        counts = {
            planned.tile: float(np.exp(-self.rarity(planned.tile, rank)) * places.distinct.mean())
            for planned, places in zip(census.tiles, census.places, strict=True)
        }
        total = sum(counts.values())
        return {tile: count / total + 1e-300 for tile, count in counts.items()}
