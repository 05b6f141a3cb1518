"""The paper's false-alarm probabilities for one tile, from its maxima on noise alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from raysearch.common import Array, Real

FEWEST_REALISATIONS = 20
SHORTEST_TAIL = 10  # samples above the power law's lower cut
RESAMPLES = 200
INTERVAL = (0.05, 0.95)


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
    gumbel_location: float = np.nan
    gumbel_scale: float = np.nan
    power_law_index: float = np.nan
    power_law_cut: float = np.nan


def significance(upsilon: float, background: Array) -> Significance:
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
    return Significance(
        n,
        note,
        float(gumbel.probability(upsilon)),
        *interval(Gumbel),
        float(power_law.probability(upsilon)),
        *interval(PowerLaw),
        *gumbel,
        power_law.index_,
        power_law.cut,
    )
