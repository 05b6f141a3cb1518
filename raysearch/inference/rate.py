"""The rate of sources that a search's candidates imply (Farr et al., arXiv:1302.5341).

The likelihood of λ times the model's rate is exp(-λ N) Π (1 + λ odds). The product is over all the
candidates above some threshold, where the model expects N sources. So no candidate has to be called
real or false.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, special

from raysearch.common import Array

PERCENTILES = 0.05, 0.5, 0.95
# For `p_astro`: values of λ, and a prior that knows it to a factor of three.
RATIOS = np.exp(np.linspace(-6, 7, 131))
RATIO_PRIOR = -((np.log(RATIOS) / np.log(3)) ** 2) / 2
POINTS = 400  # at which the posterior of the merger rate is given


@dataclass(frozen=True, eq=False)
class Listed:
    """All the candidates above a threshold."""

    log_odds: Array  # of each, at the model's rate
    expected: float  # the sources among them, at that rate

    def log_likelihood(self, ratios: Array) -> Array:
        each = np.logaddexp(0, self.log_odds[:, None] + np.log(ratios))
        return each.sum(axis=0) - self.expected * ratios


NOTHING_KNOWN = Listed(np.empty(0), 0.0)


def p_astro(log_odds: Array, listed: Listed) -> Array:
    """The probability that each is a source, averaged over the rates that the list allows."""
    posterior = special.softmax(RATIO_PRIOR + listed.log_likelihood(RATIOS))
    return np.minimum(special.expit(log_odds[:, None] + np.log(RATIOS)) @ posterior, 1)


@dataclass(frozen=True, eq=False)
class RatePosterior:
    rates: Array  # per Gpc³ and year
    density: Array  # per unit of rate
    percentiles: list[float]


def rate_posterior(listed: Listed, model_rate: float) -> RatePosterior:
    """With Jeffreys' prior, 1 / √rate, so that a search that cannot measure the rate says so.

    That prior is uniform in the root of the rate, and so is the grid.
    """
    count = len(listed.log_odds)
    highest = (count + 15 + 6 * np.sqrt(count)) / listed.expected
    roots = np.linspace(1e-6, 1, POINTS) * np.sqrt(highest)
    log = listed.log_likelihood(roots**2)
    by_root = np.exp(log - log.max())
    below = integrate.cumulative_trapezoid(by_root, roots, initial=0)
    percentiles = model_rate * np.interp(PERCENTILES, below / below[-1], roots) ** 2
    density = by_root / below[-1] / (2 * roots * model_rate)
    return RatePosterior(model_rate * roots[1:] ** 2, density[1:], percentiles.tolist())
