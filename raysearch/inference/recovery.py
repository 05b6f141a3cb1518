"""How many of the peaks of Gaussian noise a search reaches, fitted to the run's own trials.

The first rung sees a peak through the noise of many segments, so faint ones are lost. The chance
of reaching one is a logistic step in Υ₁. A factor corrects the Kac-Rice count. The step's
place and the factor both change a little from tile to tile, and over the sky.

A trial is a search of one tile in fresh noise. How high the noise's peaks came fixes the factor.
Most trials also have a planted peak, and whether that was reached fixes the step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.inference.census import FAINTEST
from raysearch.inference.peaks import REFERENCE, Peaks, peaks_at, spread_over
from raysearch.jobs.job import Record
from raysearch.search.effort import PlannedTile
from raysearch.search.tiles import Region

# For each of the `features`: how much a unit of it may plausibly move the step's Υ₁, and the
# logarithm of the factor. These are the widths of Gaussian priors about zero.
PLAUSIBLE = np.array(
    [(15, 1), (2, 0.1), (3, 0.2), (50, 0.5), (3, 0.05), (1.5, 0.05), (3, 0.2), (3, 0.3)]
)
WIDTH = np.log(5), 0.5  # the same for the logarithm of the step's width: its middle, and its width
PLATEAU = 2.5, 1.0  # and for the logit of the chance that a loud peak is reached
FEWEST_TRIALS = 24  # with fewer, the priors would decide
PLACES = 12  # in a trial's tile, over which its peaks are averaged
LOWEST = 2.0  # a maximum that more peaks should have exceeded counts only as lying below them
RARE = 15.0  # the error is given so far above that Υ₁, where false alarms decide a detection

# Gauss-Laguerre nodes and weights, for the integral over the Υ₁ above some value.
_NODES, _WEIGHTS = special.roots_laguerre(8)
ABOVE, WEIGHTS = 3 * _NODES, 3 * _WEIGHTS * np.exp(_NODES)


def features(peaks: Peaks, tiles: Sequence[PlannedTile]) -> Array:
    """(place, feature), for one tile or for a tile at each place."""
    segments, taken, eccentric = np.transpose(
        [(p.segments, p.seeds / max(p.lattice_points, 1), p.tile.eccentric) for p in tiles]
    )
    columns = (
        1.0,
        peaks.log_cells[:, 0],
        np.log(np.abs(np.sin(peaks.latitude[:, 0])) + 0.05),
        np.minimum(peaks.unread[:, 0], 0.5),
        np.sqrt(segments),
        np.log(np.clip(taken, 1e-7, 1e-3)),
        np.log(peaks.f_in[:, 0]),
        eccentric,
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _fading(upsilon: Array) -> Array:
    """The Kac-Rice count is the first term of a series in 1 / Υ₁, so its correction fades as that."""
    return REFERENCE / np.maximum(upsilon, FAINTEST)


@dataclass(frozen=True, eq=False)
class Recovery:
    coefficients: (
        Array  # (feature, 2): for the step's Υ₁, and for the logarithm of the factor at REFERENCE
    )
    width: float  # of the step, in Υ₁
    trials: int
    error: float  # of the logarithm of the count of rare peaks
    outcomes: dict[str, Array]  # of the trials, as columns of the results

    def log_factor(self, features: Array, upsilon: Array) -> Array:
        """(place, Υ₁). It is raised by its error, so that the count is right on average."""
        return features @ self.coefficients[:, 1:] * _fading(upsilon) + self.error**2 / 2

    def log_reached(self, features: Array, upsilon: Array) -> Array:
        """(place, Υ₁): the chance, relative to that of a loud peak."""
        return special.log_expit((upsilon - features @ self.coefficients[:, :1]) / self.width)


# Without trials, every peak of the Kac-Rice count is taken to be reached.
EVERY_PEAK = Recovery(0 * PLAUSIBLE, 1.0, 0, 0.0, {})


class _Seen(NamedTuple):
    """Peaks at known places and heights."""

    features: Array  # (peak, feature)
    upsilon: Array  # (peak, 1)


class _Fit:
    """Its parameters are in units of their priors' widths, from their priors' middles."""

    def __init__(
        self, tiles: Sequence[PlannedTile], trials: Sequence[Record], data: Dataset, region: Region
    ) -> None:
        boxes = [planned.tile for planned in tiles]

        def seen(fits: Sequence[Record]) -> _Seen:
            peaks = peaks_at(np.array([fit["template"] for fit in fits]), boxes, data, region)
            return _Seen(features(peaks, tiles), np.array([[fit["upsilon"]] for fit in fits]))

        self.is_planted = np.array([trial.get("is_planted", False) for trial in trials])
        self.maxima = seen(trials)
        # The search itself can climb higher than the fit that began at the planted template.
        self.planted = seen(
            [
                t if found and t["upsilon"] > t["peak"]["upsilon"] else t.get("peak", t)
                for t, found in zip(trials, self.is_planted, strict=True)
            ]
        )
        # A fit that ends below the peak is worth as much as a peak of its own height: noise has
        # more of those, by exp(difference / 2).
        lost = (self.planted.upsilon - self.maxima.upsilon)[:, 0]
        self.reached = self.is_planted * np.exp(-np.maximum(lost, 0) / 2)
        # If a peak of noise was higher, the planted one could not win.
        self.told = (lost >= 0) & ["peak" in trial for trial in trials]
        self.outcomes = {
            "noise_upsilon": self.maxima.upsilon[["peak" not in trial for trial in trials], 0],
            "planted_upsilon": self.planted.upsilon[self.told, 0],
            "planted_reached": self.reached[self.told],
        }
        self.places = spread_over(boxes, np.full(len(boxes), PLACES), data, region)
        self.at_places = features(self.places, [p for p in tiles for _ in range(PLACES)])

    def recovery(self, x: Array, error: float = 0.0) -> Recovery:
        coefficients = x[2:].reshape(PLAUSIBLE.shape) * PLAUSIBLE
        coefficients[0] -= self.at_places.mean(axis=0)[1:] @ coefficients[1:]
        coefficients[0, 0] += self.planted.upsilon.mean()
        width = np.exp(WIDTH[0] + WIDTH[1] * x[0])
        return Recovery(coefficients, width, len(self.told), error, self.outcomes)

    def _gradient(self, model: Recovery, seen: _Seen, by_step: Array, by_factor: Array) -> Array:
        """Of a sum, given its slopes by each peak's `log_reached` and `log_factor`."""
        z = (seen.upsilon - seen.features @ model.coefficients[:, :1]) / model.width
        by_z = by_step * special.expit(-z)
        by_factor = by_factor * _fading(seen.upsilon)
        centred = seen.features - np.append(0, self.at_places.mean(axis=0)[1:])
        slopes = centred.T @ np.c_[-by_z.sum(axis=1) / model.width, by_factor.sum(axis=1)]
        return np.r_[-(by_z * z).sum() * WIDTH[1], 0, (slopes * PLAUSIBLE).ravel()]

    def above(self, model: Recovery, upsilon: Array) -> tuple[_Seen, Array]:
        """The peaks that each trial's search reaches above its Υ₁, by place and node."""
        nodes = _Seen(self.at_places, upsilon.repeat(PLACES, axis=0) + ABOVE)
        log = model.log_factor(*nodes) + model.log_reached(*nodes)
        return nodes, np.exp(log + self.places.log_density(nodes.upsilon)) * WEIGHTS / PLACES

    def cost(self, x: Array, lowest: Array) -> tuple[float, Array]:
        """Minus the logarithm of the posterior, and its gradient."""
        model = self.recovery(x)
        # The noise's peaks are a Poisson process: none above the maximum, and perhaps one at it.
        nodes, counts = self.above(model, np.maximum(self.maxima.upsilon, lowest))
        is_noise = ~self.is_planted[:, None] & (self.maxima.upsilon > lowest)
        log = model.log_factor(*self.maxima) + model.log_reached(*self.maxima)
        value = log[is_noise].sum() - counts.sum()
        gradient = self._gradient(model, self.maxima, is_noise, is_noise)
        gradient -= self._gradient(model, nodes, counts, counts)

        plateau = special.expit(PLATEAU[0] + PLATEAU[1] * x[1])
        log = np.log(plateau) + model.log_reached(*self.planted)[:, 0]
        value += self.told @ (self.reached * log + (1 - self.reached) * np.log1p(-np.exp(log)))
        slopes = (self.told * (self.reached - np.exp(log)) / -np.expm1(log))[:, None]
        gradient += self._gradient(model, self.planted, slopes, 0 * slopes)
        gradient[1] += slopes.sum() * (1 - plateau) * PLATEAU[1]
        return x @ x / 2 - value, x - gradient

    def best(self, start: Array, lowest: Array) -> Array:
        limits = [(-5, 5)] * len(start)
        return scipy.optimize.minimize(self.cost, start, (lowest,), jac=True, bounds=limits).x

    def lowest(self, x: Array) -> Array:
        """For each trial, the Υ₁ that LOWEST peaks exceed. The step's far tail is not trusted."""
        low, high = np.full((2, len(self.told), 1), [[[5.0]], [[200.0]]])
        for _ in range(12):
            middle = (low + high) / 2
            count = self.above(self.recovery(x), middle)[1].reshape(len(low), -1).sum(axis=1)
            low, high = np.where(count[:, None] > LOWEST, (middle, high), (low, middle))
        return low

    def error(self, x: Array, lowest: Array) -> float:
        """By Laplace's approximation."""

        def log_count(x: Array) -> float:
            model = self.recovery(x)
            rare = _Seen(self.at_places, lowest.repeat(PLACES, axis=0) + RARE)
            log = model.log_factor(*rare) + model.log_reached(*rare)
            return float(special.logsumexp(log))

        curvature = scipy.optimize.approx_fprime(x, lambda x: self.cost(x, lowest)[1], 1e-5)
        slope = scipy.optimize.approx_fprime(x, log_count, 1e-5)
        return float(np.sqrt(abs(slope @ np.linalg.solve(curvature, slope))))


def fit_recovery(
    tiles: Sequence[PlannedTile], trials: Sequence[Record], dataset: Dataset, region: Region
) -> Recovery:
    """From the results of `PlantedJob`s, and the tile of each."""
    if not trials:
        return EVERY_PEAK
    fit, x = _Fit(tiles, trials, dataset, region), np.zeros(2 + PLAUSIBLE.size)
    lowest = 0 * fit.maxima.upsilon
    for _ in range(2):
        x = fit.best(x, lowest)
        lowest = fit.lowest(x)
    x = fit.best(x, lowest)
    return fit.recovery(x, fit.error(x, lowest))
