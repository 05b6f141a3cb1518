"""Grids in the drift of a line and its place on the sky, spaced by the metric of its phase."""

from functools import cached_property

import numpy as np

from raysearch.common import Array
from raysearch.galaxy.lines import Span
from raysearch.physics.constants import DAY

STEP = 1.0  # rad: the rms change of the phase from one point of a grid to the next
COARSEST = 0.6  # rad on the sky: the response must be resolved even where the Doppler phase is not
BOTH_SIDES = 100 * DAY  # a shorter segment cannot tell north of the ecliptic from south
AROUND = 3.2  # steps: the radius of the grid around a peak


def _hexagons(radius: float) -> Array:
    """(point, 2): those of a grid of unit step that lie in a disc."""
    reach = int(1.7 * radius) + 1
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    points = np.stack([column + row / 2, 0.866 * row], axis=-1).reshape(-1, 2)
    return points[np.hypot(*points.T) <= radius]


class Grid:
    """The steps for lines near one frequency, with so many segments. Drifts are in bins a period."""

    def __init__(self, span: Span, f: float, segments: int) -> None:
        self.segments, sampling = segments, span.sampling(max(8 * segments, 128))
        self.sides = (1, -1) if span.period / segments > BOTH_SIDES else (1,)
        t, weights = sampling.times, sampling.weights.reshape(segments, -1)
        phases = 2 * np.pi * np.array([t, t * t / 2, *(f * sampling.centre[:, :2].T)])
        phases = phases.reshape(4, segments, -1)
        phases -= (phases * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1)[:, None]
        metric = np.einsum("asn,bsn,sn->ab", phases, phases, weights / weights.sum())
        self._along = -metric[0, 1:] / metric[0, 0]  # the change of frequency that makes up most
        self.velocity_shift = self._along[1:]  # bins, for a move in x and in y
        metric = metric[1:, 1:] + np.outer(metric[0, 1:], self._along)
        self.drift_step = STEP / np.sqrt(metric[0, 0])
        sky = metric[1:, 1:] / STEP**2 + np.eye(2) / COARSEST**2
        # In a year or less, a move on the sky makes up for most of a change in the drift.
        shear = -np.linalg.solve(sky, metric[0, 1:] / STEP**2)
        self._ridge_step = np.r_[1, shear] * STEP / np.sqrt(metric[0, 0] + metric[0, 1:] @ shear)
        self._sky_steps = np.linalg.inv(np.linalg.cholesky(sky))
        self._longest, self._shortest = np.linalg.eigvalsh(sky) ** -0.5

    def _offsets(self, points: Array) -> Array:
        """For `Windows.scan`, from rows of drift, x and y."""
        rows = np.c_[points @ self._along, points]
        return np.vstack([np.c_[rows, np.full(len(rows), side)] for side in self.sides])

    def _drifts(self, low: float, high: float) -> Array:
        first, last = np.rint(np.array([low, high]) / self.drift_step)
        return self.drift_step * np.arange(first, last + 1)

    def count(self, low: float, high: float) -> float:
        """About how many points `whole_sky` has."""
        area = np.pi * (1 + self._longest / 2) ** 2 / (0.866 * self._longest * self._shortest)
        return area * len(self._drifts(low, high)) * len(self.sides)

    def whole_sky(self, low: float, high: float) -> Array:
        """With drifts from `low` to `high`."""
        radius, drifts = 1 + self._longest / 2, self._drifts(low, high)
        sky = _hexagons(radius / self._shortest) @ self._sky_steps
        sky = sky[np.hypot(*sky.T) < radius]
        sky /= np.maximum(np.hypot(*sky.T), 1)[:, None]
        return self._offsets(np.c_[drifts.repeat(len(sky)), np.tile(sky, (len(drifts), 1))])

    @cached_property
    def ball(self) -> Array:
        """Around a peak: as far as its other lobes lie, or the peak of twice as many segments."""
        layers = []
        for layer in range(-int(AROUND), int(AROUND) + 1):
            sky = _hexagons(np.sqrt(AROUND**2 - layer**2)) @ self._sky_steps
            layers.append(np.c_[np.zeros(len(sky)), sky] + layer * self._ridge_step)
        return self._offsets(np.vstack(layers))
