"""The shape of a tile's lattice, from the metric alone: what a plan needs to know.

A Newtonian track is ln f(t) = ln f_in + rise(growth, t), with growth = fdot / f at t = 0, plus a
Doppler term that is linear in the sky coordinates (x, y). Tracks of one growth thus differ by a
shift in ln f. They form one row of the lattice, and every row is swept over a grid on the sky.
Spin, mass ratio and eccentricity all bend a track in nearly the same way, so they share one axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.orbits import centre
from raysearch.search.chart import meeting, pn_coefficient, rate_range, slowing
from raysearch.search.observation import Observation, span_used
from raysearch.search.tiles import WHOLE, Region, Tile
from raysearch.statistic.knots import smooth_span
from raysearch.statistic.layout import DOPPLER, ROEMER

LONGEST_BLOCK = 4.5 * DAY  # the response must be constant over a block
MOST_BLOCK_CHIRP = 300.0  # fdot T² of a block, so that its layers follow a template closely
FEWEST_BLOCKS = 4  # in a segment, or the map cells that share their look-ups lose over 2%
POINTS = 64  # a row holds a whole number of the widest vectors of bytes
BEND_SPINS, BEND_RATIO = (-0.5, 0.4), 0.2  # the ends of the bend's axis: few sources lie beyond

# Shares of the mean mismatch. The grid in ln f pays three times: for its step, and for rounding
# each segment's and each group's shift to it. Groups pay GROUP_SHARE for slope and for curvature.
AXIS_SHARE, F_SHARE, LAYER_SHARE, GROUP_SHARE = 0.14, 0.11, 0.08, 0.05
FEWEST_GROUPS, MOST_GROUPS = 4, 64  # see cuda/lattice.h
CUBIC = 2500.0  # sets the groups' length, so that a parabola follows the Doppler shift over each


class Size(NamedTuple):
    """Estimates of a lattice's parts."""

    plane: float  # points in one sweep of the rows
    points: float
    cells: float  # of the maps
    sums: float  # cells of the groups' lines
    tranche_cells: float  # of the first table


def remaining(growth: Real, t: Real) -> Real:
    """The share of its life that a track has left."""
    return 1 - 8 / 3 * growth * t


@dataclass(frozen=True)
class Geometry:
    tile: Tile
    seen: Observation
    target_segments: int
    mismatch: float  # the mean loss of Υ that the grids allow
    region: Region = WHOLE  # for the ranges of mass ratio and eccentricity

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.region.bounds(self.tile, padded=False)

    @property
    def span(self) -> float:
        return span_used(self.tile, self.seen)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        """The least and the most growth / f_in^(8/3)."""
        return rate_range(*self.bounds, self.seen.duration)

    @cached_property
    def growth_range(self) -> tuple[float, float]:
        (slowest, fastest), (f0, f1) = self._rates, self.tile.f_in
        return slowest * f0 ** (8 / 3), fastest * f1 ** (8 / 3)

    @property
    def central_growth(self) -> float:
        return float(np.mean(self.growth_range))

    @cached_property
    def edges(self) -> Array:
        """Of the segments, in tranches. Each holds as many cycles, so all resolve ln f alike."""
        count = max(round(self.span / self.seen.tranche), 1)
        rate = 8 / 3 * self.central_growth * self.seen.tranche
        shares = np.linspace(0, 1, self.target_segments + 1)
        cycles = np.expm1(5 / 8 * np.log1p(-rate * count)) * shares
        return np.unique(np.rint(-np.expm1(8 / 5 * np.log1p(cycles)) / rate).astype(int))

    @cached_property
    def times(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2 * self.seen.tranche

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.edges) * self.seen.tranche

    @cached_property
    def cycles(self) -> Array:
        """In each segment, at the top of the tile."""
        f = self.tile.f_in[1] * remaining(self.central_growth, self.times) ** (-3 / 8)
        return self.lengths * np.minimum(f, self.seen.f_max)

    @cached_property
    def weights(self) -> Array:
        """The mismatch is the sum of these times the squared errors in ln f."""
        return np.pi**2 / 3 * self.cycles**2 / len(self.cycles)

    @cached_property
    def log_step(self) -> float:
        """Of map cells and lattice points, in ln f."""
        return float(np.sqrt(12 * F_SHARE * self.mismatch / self.weights.sum()))

    @cached_property
    def layer_steps(self) -> Array:
        """Of each segment's map, in fdot / f."""
        chirp = np.sqrt(12 * 180 * LAYER_SHARE * self.mismatch) / np.pi
        return chirp / (self.cycles * self.lengths)

    @cached_property
    def clock(self) -> Array:
        """Where the lattice's time is kept, in x and y: near LISA while the chirp is fastest."""
        weights = remaining(self.central_growth, self.times) ** -2
        return weights @ centre(self.seen.orbits, self.times)[0][:, :2] / weights.sum()

    def doppler(self, t: Array) -> Array:
        """(..., 2): how x and y change ln f at these times."""
        position, velocity = centre(self.seen.orbits, t)
        growth = self.central_growth / remaining(self.central_growth, t)
        return velocity[..., :2] + growth[..., None] * (position[..., :2] - self.clock)

    @cached_property
    def _bend_ends(self) -> Array:
        """(end, 3): spin, mass ratio and e²."""
        ratios, e = self.region.mass_ratio, self.region.eccentricities(self.tile.eccentric)
        lopsided = min(max(BEND_RATIO, ratios[0]), ratios[1])
        return np.transpose([BEND_SPINS, (ratios[1], lopsided), np.square(e)])

    @cached_property
    def root(self) -> Array:
        """Upper-triangular root of the metric in (ln f_in, growth, bend, x, y).

        The bend runs from 0 to 1. It is taken in the faster part of the tile, and the rest at the
        centre.
        """
        growth, f = np.dot(self.growth_range, [0.25, 0.75]), self.tile.f_in[1]
        mass = np.dot(self.tile.chirp_mass, [0.25, 0.75])
        # Within a segment, an error in fdot is a mismatch too. It keeps the metric regular.
        t = self.times + np.outer([-1, 1], self.lengths / np.sqrt(60))
        left, spin, ratio, e2 = remaining(growth, t).ravel(), *self._bend_ends.T[..., None]
        lefts = np.append(np.minimum(left, 1 - 1e-9), meeting(3 / 8 / growth, self.seen.duration))
        slower = np.diff(slowing(mass, f, ratio, e2, spin, lefts), axis=0)[0]
        bend = 3 / 8 * (1 - left) / left * (slower[-1] - slower[:-1])
        lever = t / remaining(self.central_growth, t)
        slopes = np.column_stack([np.ones(t.size), lever.ravel(), bend, self.doppler(t.ravel())])
        scaled = slopes * np.sqrt(np.tile(self.weights, 2) / 2)[:, None]
        return np.linalg.qr(np.concatenate([scaled, np.diag([0, 0, 0.1, 0.1, 0.1])])).R

    @property
    def _step(self) -> float:
        """Along an axis of the unit metric."""
        return float(np.sqrt(12 * AXIS_SHARE * self.mismatch))

    @cached_property
    def bends(self) -> Array:
        """(bend, 3): the chart's spin, 1PN coefficient and e², along a diagonal of their ranges."""
        count, ends = int(abs(self.root[2, 2]) / self._step + 0.8) or 1, self._bend_ends.copy()
        ends[:, 1] = pn_coefficient(ends[:, 1])
        # Sources crowd towards the first end.
        shares = (np.arange(count) + 0.4) / count
        return ends[0] + shares[:, None] * (ends[1] - ends[0])

    @cached_property
    def sky(self) -> Array:
        """(point, 2): a grid over the unit disc, along the axes of the sky's own metric."""
        _, stiffness, directions = np.linalg.svd(self.root[2:, 3:])
        counts = np.ceil(2 * stiffness / self._step)
        axes = [(2 * np.arange(count) + 1) / count - 1 for count in counts]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        grid = grid[np.hypot(*np.maximum(np.abs(grid) - 0.8 / counts, 0).T) < 1]
        return (grid / np.maximum(np.hypot(*grid.T), 1)[:, None]) @ directions

    @cached_property
    def _reach(self) -> float:
        """How far in growth a source's best row can lie from its own."""
        by_sky = np.hypot(*self.root[1, 3:]) / np.sqrt(len(self.sky))
        return float(self._step / 2 + by_sky) / abs(self.root[1, 1])

    @cached_property
    def _row_count(self) -> tuple[Array, Array]:
        """Values of growth, and the number of rows up to each."""
        low, high = self.growth_range
        pad = min(self._reach, 0.02 * high) if high > 50 * self._reach else self._reach
        growth = np.linspace(low - pad, high + pad, 17)
        lever = self.times / remaining(np.minimum(growth, 1.05 * high)[:, None], self.times)
        lever = lever - (lever @ self.weights / self.weights.sum())[:, None]
        density = np.sqrt((lever**2 + self.lengths**2 / 60) @ self.weights) / self._step
        steps = (density[1:] + density[:-1]) / 2 * np.diff(growth)
        return growth, np.concatenate([[0], np.cumsum(steps)])

    @property
    def n_rows(self) -> int:
        return int(np.ceil(self._row_count[1][-1]))

    def rows(self, at_most: int | None = None) -> tuple[Array, Array, Array]:
        """Each row's growth, first ln f_in and number of points; or a sample of the rows."""
        n = min(self.n_rows, at_most or self.n_rows)
        nodes, count = self._row_count
        growth = np.interp((np.arange(n) + 0.5) * count[-1] / n, count, nodes)
        reached = np.maximum([growth - self._reach, growth + self._reach], 1e-30)
        edges = 3 / 8 * np.log(reached / np.array(self._rates)[::-1, None])
        low, high = np.clip(edges, *np.log(self.tile.f_in))
        pad = DOPPLER + ROEMER * self.growth_range[1] + 3 * self.log_step
        points = np.ceil((np.maximum(high - low, 0) + 2 * pad) / self.log_step).astype(int)
        return growth, low - pad, points

    @cached_property
    def block_edges(self) -> Array:
        """In tranches. Few blocks make a map cell cheap, but the table of blocks large."""
        tranche, tranches = self.seen.tranche, np.diff(self.edges)
        fastest = self.growth_range[1] / remaining(self.growth_range[1], self.edges[1:] * tranche)
        f = self.tile.f_in[1] * (fastest / self.growth_range[1]) ** (3 / 8)
        fdot = f * fastest
        longest = np.minimum(np.sqrt(MOST_BLOCK_CHIRP / fdot), 1.3 * smooth_span(f, fdot))
        needed = np.ceil(self.lengths / np.minimum(longest, LONGEST_BLOCK))
        wanted = np.maximum(np.rint((6 * tranches) ** 0.25), FEWEST_BLOCKS)
        counts = np.minimum(np.maximum(needed, wanted), tranches)
        segment = np.repeat(np.arange(len(counts)), counts.astype(int))
        within = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
        inner = self.edges[segment] + np.rint(within / counts[segment] * tranches[segment])
        return np.append(inner, self.edges[-1]).astype(int)

    @cached_property
    def groups(self) -> Array:
        """The segment with which each group begins, and the end of the last."""
        n, stiffness = len(self.times), self.weights.sum() * DOPPLER**2
        longest = YEAR / (2 * np.pi) * (CUBIC / stiffness) ** (1 / 6)
        count = np.clip(np.ceil(self.lengths[0] * n / longest), FEWEST_GROUPS, MOST_GROUPS)
        return np.unique(np.linspace(0, n, int(count) + 1).astype(int))

    @cached_property
    def group_times(self) -> Array:
        """(group, 2): the middle, and the distance from it to the outer two of three Gauss nodes."""
        edges = self.edges[self.groups] * self.seen.tranche
        return np.column_stack([(edges[:-1] + edges[1:]) / 2, np.sqrt(0.15) * np.diff(edges)])

    @cached_property
    def group_steps(self) -> Array:
        """(group, 3): between its lines, in ln f and its first two derivatives."""
        lengths = self.group_times[:, 1] / np.sqrt(0.15)
        step = np.sqrt(12 * GROUP_SHARE * self.mismatch / self.weights.sum())
        slope, curve = step * np.sqrt(12) / lengths, step * np.sqrt(720) / lengths**2
        return np.column_stack([np.full_like(slope, self.log_step), slope, curve])

    @cached_property
    def group_sky(self) -> Array:
        """(sky point, group, 3): what the sky adds to those three, as `follow_rows` defines them."""
        middle, h = self.group_times.T
        early, centred, late = self.doppler(middle + np.outer([-1, 0, 1], h)) @ self.sky.T
        x = (8 / 3 * h * self.central_growth / remaining(self.central_growth, middle))[:, None]
        tilt, h = (late - early) / 2, h[:, None]
        curved = early + late - 2 * centred - 2 * x * tilt
        return np.array([centred + 5 / 18 * curved, tilt * (1 - x**2) / h, curved / h**2]).T

    @cached_property
    def size(self) -> Size:
        growth, _, points = self.rows(at_most=33)
        length = float(np.mean(np.ceil(points / POINTS)) * POINTS)
        ends = np.minimum(growth[[0, -1], None], 1.05 * self.growth_range[1])
        swings = np.ptp(self.group_sky, axis=0)

        def cells(t: Array, steps: Array, swings: Array) -> Array:
            """In lines of this step in fdot / f, at each time."""
            left, tilt = remaining(ends, t), swings[:, 1] / steps
            layers = np.diff(ends / left, axis=0)[0] / steps + 1
            drift = 3 / 8 * np.log(left[0] / left[1]) / self.log_step
            line = length + swings[:, 0] / self.log_step + POINTS / 2
            return (line + np.minimum(drift, drift / layers * (1 + tilt))) * (layers + tilt)

        of_segments = np.repeat(swings, np.diff(self.groups), axis=0)
        maps = cells(self.times, self.layer_steps, of_segments).sum()
        bent = 3 * abs(self.root[2, 2]) / self._step / len(swings) ** 2
        curves = (swings[:, 2] / self.group_steps[:, 2]).max() + bent + 1
        sums = cells(self.group_times[:, 0], self.group_steps[:, 1], swings).sum() * curves
        plane = self.n_rows * length
        variants = len(self.sky) * len(self.bends)
        return Size(plane, plane * variants, float(maps), float(sums), self._tranche_cells())

    def _tranche_cells(self) -> float:
        growth, tranche = np.array(self.growth_range)[:, None], self.seen.tranche
        left = remaining(growth, self.times)
        f = np.minimum(np.array(self.tile.f_in)[:, None] * left ** (-3 / 8), self.seen.f_max)
        layers = 1 + 5 / 3 * self.tile.widths[0] * f[1] * growth[1] / left[1] * tranche**2
        return float(
            np.diff(self.edges) @ (layers * (12 + 3 * tranche * (f[1] - f[0]) / layers**0.5))
        )
