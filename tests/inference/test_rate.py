import numpy as np
import pytest
from scipy import stats

from raysearch.inference.rate import PERCENTILES, Listed, rate_posterior


@pytest.mark.parametrize("count", [0, 1, 7, 200])
def test_certain_sources_give_the_poisson_posterior(count):
    posterior = rate_posterior(Listed(np.full(count, 60.0), expected=4.0), model_rate=20)
    exact = stats.gamma(count + 0.5, scale=20 / 4)
    np.testing.assert_allclose(posterior.percentiles, exact.ppf(PERCENTILES), rtol=0.01)
    np.testing.assert_allclose(posterior.density, exact.pdf(posterior.rates), rtol=0.01, atol=1e-9)


def test_the_interval_holds_the_rate_among_as_much_noise(rng):
    """Above a threshold, ranks x fall as exp(-x / 4) for sources and as exp(-x) for noise."""
    held = []
    for ratio in 3 ** rng.uniform(-1, 1, 400):
        x = np.r_[rng.exponential(4, rng.poisson(10 * ratio)), rng.exponential(1, rng.poisson(15))]
        low, _, high = rate_posterior(Listed(np.log(2.5 / 15) + 0.75 * x, 10), 1).percentiles
        held.append(low < ratio < high)
    assert np.mean(held) == pytest.approx(0.9, abs=0.045)
