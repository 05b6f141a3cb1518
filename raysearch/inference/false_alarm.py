"""False-alarm probabilities, from the maxima of noise-only searches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from raysearch.common import Array, Real

FEWEST_REALISATIONS = 20
SHORTEST_TAIL = 10  # samples above the power law's lower cut
RESAMPLES = 200
INTERVAL = (0.05, 0.95)

# For the probability over the whole search:
FEWEST_TILES = 100
TAIL = 30  # maxima. More reach into the bulk, which falls more slowly than the tail does
STEEPEST = 2.0  # the scale of a χ² tail, which no search's noise can undercut
LIKELY = 0.01


class Gumbel(NamedTuple):
    location: float
    scale: float

    @classmethod
    def fit(cls, maxima: Array) -> "Gumbel":
        """By maximum likelihood."""
        return cls(*scipy.stats.gumbel_r.fit(maxima))

    def probability(self, upsilon: Real) -> Real:
        return -np.expm1(-np.exp(np.minimum((self.location - upsilon) / self.scale, 700)))


class PowerLaw(NamedTuple):
    """A density Υ^-index above `cut`, and the samples themselves below it."""

    index_: float
    cut: float
    maxima: Array

    @classmethod
    def fit(cls, maxima: Array) -> "PowerLaw":
        """With the cut that minimises the Kolmogorov-Smirnov distance (Clauset et al. 2009)."""
        maxima = np.sort(maxima)
        fits = []
        for first in np.unique(maxima[: 1 - SHORTEST_TAIL], return_index=True)[1]:
            logs = np.log(maxima[first:] / maxima[first])
            slope = 1 / max(logs.mean(), 1e-12)
            distance = np.abs(np.arange(len(logs)) / len(logs) + np.expm1(-slope * logs)).max()
            fits.append((distance, 1 + slope, maxima[first]))
        _, index, cut = min(fits)
        return cls(float(index), float(cut), maxima)

    def probability(self, upsilon: Real) -> Real:
        below = np.searchsorted(self.maxima, np.minimum(upsilon, self.cut), side="right")
        share = 1 - below / len(self.maxima)
        return share * np.maximum(upsilon / self.cut, 1) ** (1 - self.index_)


@dataclass(frozen=True)
class Significance:
    """NaN stands for a value that was not computed; `fap_note` then says why."""

    realisations: int
    fap_note: str
    fap_gumbel: float = np.nan
    fap_gumbel_low: float = np.nan
    fap_gumbel_high: float = np.nan
    fap_power_law: float = np.nan
    fap_power_law_low: float = np.nan
    fap_power_law_high: float = np.nan
    fap_global: float = np.nan
    gumbel_location: float = np.nan
    gumbel_scale: float = np.nan
    power_law_index: float = np.nan
    power_law_cut: float = np.nan


def _g_test(upsilon: float, others: list[float]) -> float:
    """The chance of a peak as far above the loudest `others`.

    This is Fisher's g-test, which is exact for an exponential tail of any scale. It is applied to
    Υ², because the tail in Υ steepens on its way to that of a χ².
    """
    loudest = np.sort(others)[-TAIL - 1 :]
    floor, *tail = loudest**2
    spread = max(sum(tail) - TAIL * floor, TAIL * ((loudest[0] + STEEPEST) ** 2 - floor))
    excess = max(upsilon**2 - floor, 0)
    share = excess / (excess + spread)
    peaks = np.arange(1, TAIL + 2)
    terms = special.comb(TAIL + 1, peaks) * np.maximum(1 - peaks * share, 0) ** TAIL
    return min(float(terms[::2].sum() - terms[1::2].sum()), 1.0)


def whole_search(quiet: Array, candidates: Sequence[float]) -> Callable[[float, float], float]:
    """A function from Υ and its probability in one tile to its probability in any.

    `quiet` are the tiles' maxima with the candidates subtracted: one sample of noise each.
    Candidates that they make likely count as noise too, or the tail would end at the trigger,
    but none is judged against itself.
    With too few tiles for a tail, each is taken to be like the candidate's.
    """
    noise, enough = quiet.tolist(), len(quiet) >= FEWEST_TILES
    for upsilon in sorted(candidates):
        if enough and _g_test(upsilon, noise) > LIKELY:
            noise.append(upsilon)

    def probability(upsilon: float, in_tile: float) -> float:
        if in_tile >= 1:
            return 1.0
        if not enough:
            return float(-np.expm1(len(quiet) * np.log1p(-in_tile)))
        others = list(noise)
        if upsilon in others:
            others.remove(upsilon)
        return max(_g_test(upsilon, others), in_tile)

    return probability


def significance(
    upsilon: float, background: Array, in_any_tile: Callable[[float, float], float]
) -> Significance:
    """The 90% intervals come from resampling the background."""
    n = len(background)
    if n < FEWEST_REALISATIONS:
        return Significance(n, f"{n} noise realisations; a fit needs {FEWEST_REALISATIONS}")
    resampled = np.random.default_rng(0).choice(background, (RESAMPLES, n))
    gumbel, power_law = Gumbel.fit(background), PowerLaw.fit(background)

    def interval(kind: type[Gumbel | PowerLaw]) -> tuple[float, float]:
        low, high = np.quantile([kind.fit(s).probability(upsilon) for s in resampled], INTERVAL)
        return float(low), float(high)

    louder = int((background >= upsilon).sum())
    note = f"{louder} of {n} noise realisations are as loud"
    if not louder:
        note = f"extrapolated: the loudest of {n} noise realisations is {background.max():.1f}"
    in_tile = float(gumbel.probability(upsilon))
    return Significance(
        n,
        note,
        in_tile,
        *interval(Gumbel),
        float(power_law.probability(upsilon)),
        *interval(PowerLaw),
        in_any_tile(upsilon, in_tile),
        *gumbel,
        power_law.index_,
        power_law.cut,
    )
