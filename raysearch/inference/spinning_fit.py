"""The best fit with spin, from which a coherent posterior is sampled.

The search's templates have none. If a spinning source merges within the data, the best of them
lies on a side lobe, which a sampler would never leave.
"""

import numpy as np

from raysearch.common import Array
from raysearch.inference.likelihood import Posterior
from raysearch.inference.ridge import COS_I, LAT, LON, RATIO
from raysearch.physics.source import named

POPULATION = 768
SEGMENTS = (24, 12, 12, 6, 6, 3, 3, 1, 1, 1, 1)  # one round each; then the worse half is dropped
MOVES = 12  # in a round
HEAT = 6.0  # in Υ: three times that of the posterior, so that the population stays wide


def _population(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Over the whole prior of mass ratio, eccentricity and spin, near the fit in the rest."""
    x = np.tile(posterior.centre, (POPULATION, 1))
    free = slice(RATIO, LON)
    x[1:, free] = rng.uniform(posterior.low[free], posterior.high[free], (POPULATION - 1, 3))
    x[1:, :RATIO] += rng.standard_normal((POPULATION - 1, 2))
    reach = 1 / (2 * np.pi * 499 * named(posterior.template).f_in)  # one radian of Doppler phase
    x[1:, LON:COS_I] += rng.standard_normal((POPULATION - 1, 2)) * [reach, 3 * reach]
    x[1::2, LAT] *= -1
    return posterior.shear(np.clip(x, posterior.low, posterior.high), back=True)


def spinning_fit(posterior: Posterior, rng: np.random.Generator) -> Array:
    """A template, by differential evolution up a ladder of segments."""

    def upsilon(x: Array, segments: int) -> Array:
        values = np.full(len(x), -np.inf)
        allowed, templates = posterior.allowed(x)
        values[allowed] = posterior.table.maximised(templates, segments)[:, 0]
        return values

    x = _population(posterior, rng)
    for segments in SEGMENTS:
        values = upsilon(x, segments)
        for _ in range(MOVES):
            size = np.exp(rng.uniform(np.log(0.03), 0, (POPULATION, 1)))
            trial = x + size * (rng.permutation(x) - rng.permutation(x))
            gained = upsilon(trial, segments)
            taken = gained > values - HEAT * rng.exponential(size=POPULATION)
            x[taken], values[taken] = trial[taken], gained[taken]
        x = x[np.argsort(-values, kind="stable")[np.arange(POPULATION) // 2]]
    finalists, values = posterior.at_best_orientation(np.array([x[0], posterior.centre]))
    return posterior.templates(finalists[[values.argmax()]])[0]
