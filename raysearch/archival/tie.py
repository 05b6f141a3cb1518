"""Tie peaks to an event: the best template near each that merges with it, and what that costs.

A template's *rank* is twice the logarithm of exp(Υ₁ / 2), averaged over the event's orientations,
times how much likelier the event makes the template than a typical sample.
Moves follow the chart's frames, so they keep to the peak.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from raysearch.archival.event import Event
from raysearch.common import Array
from raysearch.families.template import named
from raysearch.physics.population import eccentricity_density
from raysearch.search.chart import CHI, E2, FDOT, NORTH, PN, POINT, Chart, X, Y, points_of
from raysearch.search.tiles import NEARLY_CIRCULAR
from raysearch.statistic.compiled import Table
from raysearch.statistic.orientation import matrices

GROWTH_BY_E2 = 2.9  # of a track with a fixed time to merger, relatively


class Round(NamedTuple):
    peaks: int  # the best so far
    trials: int  # for each
    spread: float  # along each axis of the unit metric


class Tied(NamedTuple):
    """The best first."""

    points: Array
    templates: Array
    ranks: Array


@dataclass(frozen=True)
class Tie:
    event: Event
    chart: Chart  # with all eccentricities
    width: float  # relative: the range in growth of circular tracks, as far as the data resolve it
    rng: np.random.Generator

    @cached_property
    def _draws(self) -> Array:
        return points_of(self.event.draws, self.chart.duration)

    def _templates(self, points: Array) -> Array:
        device = self.chart.device
        return device.download(self.chart.templates(device.upload(points.reshape(-1, POINT))))

    def ranks(self, table: Table, templates: Array) -> Array:
        c = self.event.orientations
        pairs = (c.conj()[:, :, None] * c[:, None]).reshape(-1, 4).T
        x, m = ((a.reshape(-1, 4) @ pairs).real for a in matrices(table.maximised(templates, 1)))
        mean = special.logsumexp(x / (m + 1e-30) / 2, axis=1) - np.log(len(c))
        # Eccentric tracks are spread over far more values of the growth than circular ones.
        e = named(templates).eccentricity
        density = eccentricity_density(e) / (2 * GROWTH_BY_E2 * e + 1e-12)
        spread = np.where(e > NEARLY_CIRCULAR, np.minimum(density * self.width, 1), 1)
        return 2 * (mean + self.event.log_density(templates) + np.log(spread))

    def _trials(self, points: Array, axes: Array, rung: Round) -> Array:
        """(peak, trial, coordinate). They merge with the event."""
        shape = len(points), rung.trials
        steps = rung.spread * self.rng.standard_normal((*shape, NORTH))
        steps[:, :2] = steps[..., :CHI] = 0
        trials = points[:, None] + np.pad(steps @ axes.transpose(0, 2, 1), ((0, 0), (0, 0), (0, 1)))
        trials[:, 1::2, NORTH] *= np.where(np.arange(1, rung.trials, 2) % 4 == 1, -1, 1)

        def move(axis: int, target: Array) -> None:
            along = axes[:, None, :, axis] / axes[:, None, [axis], axis]
            trials[..., :NORTH] += along * (target - trials[..., axis])[..., None]

        def lateness() -> Array:
            return self.event.lateness(self._templates(trials)).reshape(shape)

        # What the data do not measure is taken from the ground.
        drawn = self._draws[self.rng.integers(len(self._draws), size=shape)]
        ends = points_of(np.array(self.chart.bounds), self.chart.duration)
        later = np.arange(rung.trials) >= 2
        for axis in (CHI, PN):
            own = np.where(
                later & (self.rng.random(shape) < 0.5), drawn[..., axis], trials[..., axis]
            )
            move(axis, own.clip(*np.sort(ends[:, axis])))
        anywhere = later & (self.rng.random(shape) < 0.2)
        for axis in (X, Y):
            move(axis, np.where(anywhere, drawn[..., axis], trials[..., axis]))
        trials[anywhere, NORTH] = drawn[anywhere, NORTH]

        # The eccentricity ties them as far as its range allows, and the chirp does the rest.
        move(E2, trials[..., E2].clip(*ends[:, E2]))
        late = lateness()
        move(E2, trials[..., E2] + (nudge := 1e-6))
        slope = (lateness() - late) / nudge
        move(E2, (trials[..., E2] - nudge - late / slope).clip(*ends[:, E2]))
        for _ in range(2):
            move(E2, (trials[..., E2] - lateness() / slope).clip(*ends[:, E2]))
        for _ in range(2):
            late = lateness()
            late -= late.clip(-self.event.doubt, self.event.doubt)
            move(FDOT, trials[..., FDOT] * (1 + late / self.event.wait))
        return trials

    def __call__(self, table: Table, points: Array, rounds: list[Round]) -> Tied:
        device = self.chart.device
        for rung in rounds:
            points = points[: rung.peaks]
            axes = device.download(self.chart.frames(device.upload(points), 1, table.duration))
            trials = self._trials(points, axes, rung)
            templates = self._templates(trials)
            ranks = self.ranks(table, templates)
            firsts = rung.trials * np.arange(len(points))
            best = firsts + ranks.reshape(len(points), -1).argmax(axis=1)
            best = best[np.argsort(-ranks[best], kind="stable")]
            points = trials.reshape(-1, POINT)[best]
        return Tied(points, templates[best], ranks[best])
