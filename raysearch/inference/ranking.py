"""Rank peaks by their odds, and count the noise that a whole search has above each rank.

The odds of a peak are the density of sources' peaks over that of noise's, at its Υ₁ and
parameters. The count of noise does not assume that the prior is true: any rank would do.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from raysearch.common import Array, Real
from raysearch.conditioning.prepare import Dataset
from raysearch.inference import recovery
from raysearch.inference.peaks import Peaks, peaks_at, spread_over
from raysearch.inference.prior import Prior
from raysearch.physics.constants import DAY
from raysearch.physics.population import COUNTED_SNR, ECCENTRIC
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Region, Tile

FAINTEST = 20.0  # Υ₁: the expansion of the odds fails below it
SCATTERED = 28.0  # noise lifts more sources to a Υ₁ than it lowers, by exp(this / Υ₁)
LOOSE = 60 * DAY  # in so short a time a fit's sky position is arbitrary, and so its orientation
EDGES = np.arange(FAINTEST - 10, 280, 0.75)  # of Υ₁
RANKS = np.arange(-80, 80, 0.05)
RAREST = 1e-12  # false alarms, below which they are taken to fall as the inverse of the odds

# The data's own tile maxima correct the rate of noise, from those that this many peaks exceed.
# Louder ones may be sources. Leaving them out is no bias, as the number is exponential.
TYPICAL = 0.03, 1.0
TRUST = 40.0  # the model counts as much as this many of them
EXCESSIVE = 1.6  # a larger correction is remarked on

RATES = np.exp(np.linspace(-6, 7, 131))  # of sources, over the prior's
RATE_PRIOR = -((np.log(RATES) / np.log(3)) ** 2) / 2


def _above(counts: Array) -> Array:
    return np.append(np.cumsum(counts[::-1])[::-1], 0)


class Ranking:
    """Of a search of these tiles. If not `modelled`, every peak is taken to be reached."""

    def __init__(
        self,
        tiles: Sequence[PlannedTile],
        dataset: Dataset,
        region: Region,
        prior: Prior,
        *,
        modelled: bool = True,
    ) -> None:
        self.dataset, self.region, self.prior, self.modelled = dataset, region, prior, modelled
        self.scale = 1.0  # of the rate of noise, over the model's
        boxes = [planned.tile for planned in tiles]
        weights = np.array(
            [(t.sources(dataset.duration) + 1e-30, np.prod(t.widths)) for t in boxes]
        )
        circular = np.array([not tile.eccentric for tile in boxes])
        weights *= np.where(circular, 1, ECCENTRIC)[:, None]
        shares = weights / weights.sum(axis=0) @ [0.7, 0.3]
        counts = 6 + (np.clip(60 * len(tiles), 2000, 12_000) * shares).astype(int)
        places, ends = spread_over(boxes, counts, dataset, region), np.cumsum(counts)
        density = prior.sources(places.chirp_mass, places.f_in, places.reach_cubed) * places.area
        # Of each tile: those above COUNTED_SNR, but for the eccentric ones.
        self.sources = circular * np.add.reduceat(density[:, 0], ends - counts) / counts
        self._above: dict[Tile, Array] = {}  # the noise peaks reached above each of the EDGES
        self._weights: dict[Tile, float] = {}
        self._noise = np.zeros(len(RANKS))
        for planned, end, count in zip(tiles, ends, counts, strict=True):
            self._add(planned, places.part(slice(end - count, end)))

    def _log_odds(self, peaks: Peaks, upsilon: Array) -> Array:
        loud = np.maximum(upsilon, FAINTEST)
        counted = self.prior.mixed(peaks.chirp_mass, peaks.f_in, peaks.reach_cubed)
        preference = peaks.preference + (1 - peaks.preference) * np.exp(
            -self.dataset.duration / LOOSE
        )
        sources = np.log(1.5 * COUNTED_SNR**3 * counted * preference * peaks.area)
        noise = (
            peaks.log_density(loud) + recovery.LOG_NORM - np.log(recovery.PLATEAU / recovery.TAIL)
        )
        return sources + SCATTERED / loud - 2.5 * np.log(loud) - noise + (upsilon - loud) / 2

    def _add(self, planned: PlannedTile, peaks: Peaks) -> None:
        upsilon = (EDGES[1:] + EDGES[:-1]) / 2
        log = peaks.log_density(upsilon)
        if self.modelled:
            features = recovery.features(peaks, planned, self.dataset.duration)
            log += recovery.LOG_NORM + recovery.log_recovery(features, upsilon)
        reached = np.exp(log) * np.diff(EDGES) / len(log)
        self._above[planned.tile] = fitted = _above(reached.sum(axis=0))
        reached *= 1 + (recovery.TAIL - 1) * np.exp(-fitted[1:] / recovery.RARE)
        each = reached.sum(axis=0)
        above = _above(each)
        # A tile gives its loudest peak alone, which need not be the one of highest rank.
        loudest = peaks.distinct * reached * np.exp(-above[1:]) * special.exprel(-each)
        bins = np.rint((self._log_odds(peaks, upsilon) - RANKS[0]) / (RANKS[1] - RANKS[0]))
        bins = np.clip(bins, 0, len(RANKS) - 1).astype(int)
        at = np.bincount(bins.ravel(), loudest.ravel(), len(RANKS))
        chance = np.cumsum(at[::-1])[::-1] - at / 2
        self._noise -= np.log1p(-np.minimum(chance, 1 - 1e-9))
        counted = self.prior.mixed(peaks.chirp_mass, peaks.f_in, peaks.reach_cubed)
        self._weights[planned.tile] = float((counted * peaks.area).mean())

    def calibrate(self, maxima: Mapping[Tile, float]) -> None:
        """Set `scale` from the tiles' maxima. Those that give most false alarms count most."""
        if self.modelled and not self.dataset.noise_free:
            above = np.array([np.interp(u, EDGES, self._above[t]) for t, u in maxima.items()])
            weights = np.array([self._weights[tile] for tile in maxima])
            weights = np.minimum(300 * weights / weights.sum(), 1)
            seen = weights @ ((TYPICAL[0] < above) & (above < TYPICAL[1]))
            expected = weights @ (np.clip(above, *TYPICAL) - TYPICAL[0])
            self.scale = max(float((TRUST + seen) / (TRUST + expected)), 0.5)

    @property
    def notes(self) -> list[str]:
        """What a reader of the false alarms should know."""
        if not self.modelled:
            return [
                "Random swarms miss peaks of noise, so false_alarms and fap_global are upper bounds."
            ]
        if self.scale > EXCESSIVE:
            return [
                f"The tiles hold {self.scale:.2g} times the peaks of Gaussian noise. The false alarms "
                "are scaled by that; check their tail with data.time_reversed=true."
            ]
        return []

    def log_odds(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        """Natural logarithms, at the prior's own rate of sources."""
        if not fits:
            return np.empty(0)
        peaks = peaks_at(np.array([fit.template for fit in fits]), tiles, self.dataset, self.region)
        return self._log_odds(peaks, np.array([[fit.upsilon] for fit in fits]))[:, 0]

    def false_alarms(self, log_odds: Real) -> Real:
        """The noise candidates expected above these ranks. The least that is given is 1e-300."""
        known = self._noise > RAREST
        log = np.interp(log_odds, RANKS[known], np.log(self.scale * self._noise[known]))
        return np.maximum(np.exp(log - np.maximum(log_odds - RANKS[known][-1], 0)), 1e-300)

    def fap(self, log_odds: Real) -> Real:
        """The chance that noise gives any candidate above these ranks."""
        return -np.expm1(-self.false_alarms(log_odds))

    def threshold(self, false_alarms: float) -> float:
        """The rank above which so many are expected."""
        return float(np.interp(-false_alarms, -self.false_alarms(RANKS), RANKS))

    def p_astro(self, log_odds: Array, complete_above: float) -> Array:
        """For all the candidates of a search, which lists every one above the given rank.

        They tell the rate of sources, which the prior knows to a factor of three (Farr et al.,
        arXiv:1302.5341).
        """
        ratios = log_odds[:, None] + np.log(RATES / self.scale)
        log = RATE_PRIOR
        if np.isfinite(complete_above):
            # For each noise candidate there are as many sources as its odds.
            middles = (RANKS[1:] + RANKS[:-1]) / 2
            sources = (-np.diff(self._noise) * np.exp(middles))[middles > complete_above].sum()
            sources += sum(self._weights.values()) * (COUNTED_SNR**2 / EDGES[-1]) ** 1.5
            log = log - sources * RATES + np.logaddexp(0, ratios[log_odds >= complete_above]).sum(0)
        return np.minimum(special.expit(ratios) @ special.softmax(log), 1)
