"""The shape of a tile's lattice, from the metric alone: what a plan needs to know.

A Newtonian track is ln f(t) = ln f_in + rise(growth, t), with growth = fdot / f at t = 0, plus a
Doppler term that is linear in the sky coordinates (x, y). Tracks of one growth thus differ by a
shift in ln f. They form one row of the lattice, and every row is swept over a grid on the sky.
Spin, mass ratio and eccentricity all bend a track in nearly the same way, so they share one axis.
"""

from dataclasses import dataclass
from math import ceil, expm1, hypot, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from raysearch.common import Array, Real
from raysearch.common.lazy import lazy_property
from raysearch.device.signatures import constant
from raysearch.families.inspiral import pn_coefficient
from raysearch.families.template import slowing
from raysearch.physics.constants import DAY, DOPPLER, ROEMER, YEAR
from raysearch.physics.newtonian import frequency_with_lifetime
from raysearch.physics.orbits import in_the_ecliptic
from raysearch.search.chart import meeting, rate_range
from raysearch.search.observation import Observation, span_used
from raysearch.search.strips import StripTile
from raysearch.search.tiles import WHOLE, ChirpTile, Region, Tile
from raysearch.statistic.knots import smooth_span
from raysearch.statistic.metric import metric_root

LONGEST_BLOCK = 7 * DAY  # the response must be constant over a block
MOST_BLOCK_CHIRP = 300.0  # fdot T² of a block, so that its layers follow a template closely
FEWEST_BLOCKS = 4  # in a segment, or the map cells that share their look-ups lose over 2%
POINTS = constant("POINTS")  # a row holds a whole number of the widest vectors of bytes
BEND_SPINS, BEND_RATIO = (-0.5, 0.4), 0.2  # the ends of the bend's axis: few sources lie beyond

# Shares of the mean mismatch. The grid in ln f pays three times: for its step, and for rounding
# each segment's and each group's shift to it. Groups pay GROUP_SHARE for slope and for curvature.
AXIS_SHARE, F_SHARE, LAYER_SHARE, GROUP_SHARE = 0.14, 0.11, 0.08, 0.05
FEWEST_GROUPS, MOST_GROUPS = 4, 64  # see cuda/lattice.h
CUBIC = 2500.0  # sets the groups' length, so that a parabola follows the Doppler shift over each

# The weight of the circularly polarised power. More favours face-on sources, at the cost of edge-on ones.
POLARISED = 0.48
POLARISED_UP_TO = (
    0.04,
    0.055,
)  # Hz. It fades between these, as the waves become as short as the arms

# Rows under the phase's slopes that give the bend and the sky some metric, however short the data.
LEAST_METRIC = 0.1 * np.eye(3, 5, 2)


class Size(NamedTuple):
    """Estimates of a lattice's parts."""

    plane: float  # points in one sweep of the rows
    points: float
    cells: float  # of the maps, for one helicity
    sums: float  # cells of the groups' lines, for all
    tranche_cells: float  # of the first table


def remaining(growth: Real, t: Real) -> Real:
    """The share of its life that a track has left."""
    return 1 - 8 / 3 * growth * t


def _distinct(rising: Array) -> Array:
    return np.array(list(dict.fromkeys(rising.astype(int).tolist())))


@dataclass(frozen=True)
class Geometry:
    """A plan makes thousands of these. So single numbers are plain floats, and arrays are made
    with few calls: NumPy's helpers cost more than the arithmetic."""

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

    @lazy_property
    def _rates(self) -> tuple[float, float]:
        """The least and the most growth / f_in^(8/3)."""
        return rate_range(*self.bounds, self.seen.duration)

    @lazy_property
    def growth_range(self) -> tuple[float, float]:
        (slowest, fastest), (f0, f1) = self._rates, self.tile.f_in
        if isinstance(self.tile, StripTile):  # where its lightest and heaviest sources begin
            f0, f1 = map(frequency_with_lifetime, self.tile.chirp_mass, self.tile.life[::-1])
        return slowest * f0 ** (8 / 3), fastest * f1 ** (8 / 3)

    @lazy_property
    def central_growth(self) -> float:
        return sum(self.growth_range) / 2

    @lazy_property
    def edges(self) -> Array:
        """Of the segments, in tranches. Each holds as many cycles, so all resolve ln f alike."""
        count = max(round(self.span / self.seen.tranche), 1)
        rate = 8 / 3 * self.central_growth * self.seen.tranche
        shares = np.arange(self.target_segments + 1) / self.target_segments
        cycles = expm1(5 / 8 * log1p(-rate * count)) * shares
        return _distinct(np.rint(np.expm1(8 / 5 * np.log1p(cycles)) / -rate))

    @lazy_property
    def tranches(self) -> Array:
        """In each segment."""
        return self.edges[1:] - self.edges[:-1]

    @lazy_property
    def times(self) -> Array:
        """The segments' middles."""
        return (self.edges[:-1] + self.edges[1:]) * (self.seen.tranche / 2)

    @lazy_property
    def lengths(self) -> Array:
        return self.tranches * self.seen.tranche

    @lazy_property
    def life_left(self) -> Array:
        """Of the central track, in each segment."""
        return remaining(self.central_growth, self.times)

    @lazy_property
    def cycles(self) -> Array:
        """In each segment, at the top of the tile."""
        f = self.tile.f_in[1] * self.life_left ** (-3 / 8)
        return self.lengths * np.minimum(f, self.seen.f_max)

    @lazy_property
    def weights(self) -> Array:
        """The mismatch is the sum of these times the squared errors in ln f."""
        return pi**2 / 3 / len(self.cycles) * self.cycles**2

    @lazy_property
    def _total_weight(self) -> float:
        return float(self.weights.sum())

    @lazy_property
    def log_step(self) -> float:
        """Of map cells and lattice points, in ln f."""
        return sqrt(12 * F_SHARE * self.mismatch / self._total_weight)

    @lazy_property
    def layer_steps(self) -> Array:
        """Of each segment's map, in fdot / f."""
        chirp = sqrt(12 * 180 * LAYER_SHARE * self.mismatch) / pi
        return chirp / (self.cycles * self.lengths)

    @lazy_property
    def clock(self) -> complex:
        """Where the lattice's time is kept, as x + i y: near LISA while the chirp is fastest."""
        weights = self.life_left**-2
        return complex(weights @ in_the_ecliptic(self.seen.orbits, self.times)[0] / weights.sum())

    def doppler(self, t: Array) -> Array:
        """(..., 2): how x and y change ln f at these times."""
        position, velocity = in_the_ecliptic(self.seen.orbits, t)
        growth = self.central_growth / remaining(self.central_growth, t)
        return (velocity + growth * (position - self.clock))[..., None].view(float)

    @lazy_property
    def _bend_ends(self) -> list[tuple[float, float, float]]:
        """Spin, mass ratio and e² at each end of the bend's axis."""
        if isinstance(self.tile, ChirpTile):
            return [(0, 1, index) for index in self.tile.index[::-1]]
        ratios, e = self.region.mass_ratio, self.region.eccentricities(self.tile.eccentric)
        lopsided = min(max(BEND_RATIO, ratios[0]), ratios[1])
        return [(BEND_SPINS[0], ratios[1], e[0] ** 2), (BEND_SPINS[1], lopsided, e[1] ** 2)]

    @lazy_property
    def root(self) -> Array:
        """Upper-triangular root of the metric in (ln f_in, growth, bend, x, y).

        The bend runs from 0 to 1. It is taken in the faster part of the tile, and the rest at the
        centre.
        """
        growth, mass = (
            (low + 3 * high) / 4 for low, high in (self.growth_range, self.tile.chirp_mass)
        )
        # Within a segment, an error in fdot is a mismatch too. It keeps the metric regular.
        offset = self.lengths / sqrt(60)
        t = np.concatenate([self.times - offset, self.times + offset])
        left, meets = remaining(growth, t), meeting(3 / 8 / growth, self.seen.duration)
        lefts = np.concatenate([np.minimum(left, 1 - 1e-9), [meets]])
        first, last = (
            slowing(mass, self.tile.f_in[1], ratio, e2, spin, lefts)
            for spin, ratio, e2 in self._bend_ends
        )
        slower, slopes = last - first, np.zeros((len(t), 5))
        slopes[:, 0], slopes[:, 1] = 1, t / remaining(self.central_growth, t)
        slopes[:, 2] = 3 / 8 * (1 - left) / left * (slower[-1] - slower[:-1])
        slopes[:, 3:] = self.doppler(t)
        slopes *= np.sqrt(np.concatenate([self.weights, self.weights]) / 2)[:, None]
        return metric_root(slopes, LEAST_METRIC)

    @lazy_property
    def _step(self) -> float:
        """Along an axis of the unit metric."""
        return sqrt(12 * AXIS_SHARE * self.mismatch)

    @lazy_property
    def n_bends(self) -> int:
        return int(abs(self.root[2, 2]) / self._step + 0.8) or 1

    @lazy_property
    def bends(self) -> Array:
        """(bend, 3): the chart's spin, 1PN coefficient and e², along a diagonal of their ranges."""
        first, last = (
            np.array([spin, pn_coefficient(ratio), e2]) for spin, ratio, e2 in self._bend_ends
        )
        # Sources crowd towards the first end.
        shares = (np.arange(self.n_bends) + 0.4) / self.n_bends
        return first + shares[:, None] * (last - first)

    @lazy_property
    def sky(self) -> Array:
        """(point, 2): a grid over the unit disc, along the axes of the sky's own metric."""
        if isinstance(self.tile, ChirpTile) and self.tile.place:
            return np.array([self.tile.place])
        _, stiffness, directions, _ = lapack.dgesdd(self.root[2:, 3:])
        counts = [ceil(2 * each / self._step) for each in stiffness.tolist()]
        x, y = (np.arange(1, 2 * count, 2) / count - 1 for count in counts)
        # A point counts if most of its cell does, and is then moved into the disc.
        x_in = np.maximum(abs(x) - 0.8 / counts[0], 0)
        y_in = np.maximum(abs(y) - 0.8 / counts[1], 0)
        grid = (x + 1j * y[:, None])[np.hypot(x_in, y_in[:, None]) < 1]
        return (grid / np.maximum(abs(grid), 1))[:, None].view(float) @ directions

    @lazy_property
    def _reach(self) -> float:
        """How far in growth a source's best row can lie from its own."""
        _, by_growth, _, by_x, by_y = self.root[1].tolist()
        return (self._step / 2 + hypot(by_x, by_y) / sqrt(len(self.sky))) / abs(by_growth)

    @lazy_property
    def _row_count(self) -> tuple[Array, Array]:
        """Values of growth, and the number of rows up to each."""
        low, high = self.growth_range
        pad = min(self._reach, 0.02 * high) if high > 50 * self._reach else self._reach
        step = (high - low + 2 * pad) / 16
        growth, count = low - pad + step * np.arange(17), np.zeros(17)
        lever = self.times / remaining(np.minimum(growth, 1.05 * high)[:, None], self.times)
        lever -= (lever @ self.weights / self._total_weight)[:, None]
        density = np.sqrt((lever**2 + self.lengths**2 / 60) @ self.weights)
        count[1:] = (density[1:] + density[:-1]).cumsum() * (step / 2 / self._step)
        return growth, count

    @lazy_property
    def n_rows(self) -> int:
        return ceil(self._row_count[1][-1])

    def rows(self, at_most: int | None = None) -> tuple[Array, Array, Array]:
        """Each row's growth, first ln f_in and number of points; or a sample of the rows."""
        n = min(self.n_rows, at_most or self.n_rows)
        (nodes, count), (slowest, fastest), (f0, f1) = self._row_count, self._rates, self.tile.f_in
        growth = np.interp(np.arange(0.5, n) * (count[-1] / n), count, nodes)
        reached = np.array([(growth - self._reach) / fastest, (growth + self._reach) / slowest])
        low, high = 3 / 8 * np.log(np.minimum(np.maximum(reached, f0 ** (8 / 3)), f1 ** (8 / 3)))
        pad = DOPPLER + ROEMER * self.growth_range[1] + 3 * self.log_step
        points = np.ceil((np.maximum(high - low, 0) + 2 * pad) / self.log_step).astype(int)
        return growth, low - pad, points

    @lazy_property
    def block_counts(self) -> Array:
        """In each segment. Few blocks make a map cell cheap, but the table of blocks large."""
        left = remaining(self.growth_range[1] * self.seen.tranche, self.edges[1:])
        f = self.tile.f_in[1] * left ** (-3 / 8)
        fdot = f * self.growth_range[1] / left
        longest = np.minimum(np.sqrt(MOST_BLOCK_CHIRP / fdot), 1.3 * smooth_span(f, fdot))
        needed = np.ceil(self.lengths / np.minimum(longest, LONGEST_BLOCK))
        wanted = np.maximum(np.rint((6 * self.tranches) ** 0.25), FEWEST_BLOCKS)
        return np.minimum(np.maximum(needed, wanted), self.tranches).astype(int)

    @lazy_property
    def block_edges(self) -> Array:
        """In tranches."""
        counts = self.block_counts
        segment = np.arange(len(counts)).repeat(counts)
        within = np.arange(len(segment)) - (counts.cumsum() - counts)[segment]
        inner = self.edges[segment] + np.rint(within / counts[segment] * self.tranches[segment])
        return np.concatenate([inner.astype(int), self.edges[-1:]])

    @lazy_property
    def groups(self) -> Array:
        """The segment with which each group begins, and the end of the last."""
        n, stiffness = len(self.times), self._total_weight * DOPPLER**2
        longest = YEAR / (2 * pi) * (CUBIC / stiffness) ** (1 / 6)
        count = min(max(ceil(self.lengths[0] * n / longest), FEWEST_GROUPS), MOST_GROUPS)
        return np.array(sorted({*(int(i * (n / count)) for i in range(count)), n}))

    @lazy_property
    def group_sizes(self) -> Array:
        """In segments."""
        return self.groups[1:] - self.groups[:-1]

    @lazy_property
    def group_times(self) -> Array:
        """(group, 2): the middle, and the distance from it to the outer two of three Gauss nodes."""
        edges = self.edges[self.groups] * self.seen.tranche
        return np.array([(edges[:-1] + edges[1:]) / 2, sqrt(0.15) * (edges[1:] - edges[:-1])]).T

    @lazy_property
    def group_steps(self) -> Array:
        """(group, 3): between its lines, in ln f and its first two derivatives."""
        step = sqrt(12 * GROUP_SHARE * self.mismatch / self._total_weight)
        lengths = self.group_times[:, 1:] / sqrt(0.15)
        return np.array([self.log_step, step * sqrt(12), step * sqrt(720)]) / lengths ** np.arange(
            3
        )

    @lazy_property
    def group_sky(self) -> Array:
        """(sky point, group, 3): what the sky adds to those three, as `follow_rows` defines them."""
        middle, h = self.group_times.T
        early, centred, late = self.doppler(np.array([middle - h, middle, middle + h]))
        x = (8 / 3 * self.central_growth * h / remaining(self.central_growth, middle))[:, None]
        tilt, h = (late - early) / 2, h[:, None]
        curved = early + late - 2 * (centred + x * tilt)
        by_x_and_y = np.array([centred + 5 / 18 * curved, tilt * (1 - x**2) / h, curved / h**2])
        return (by_x_and_y @ self.sky.T).T

    @lazy_property
    def polarised(self) -> Array:
        """For each segment: the weight of the circularly polarised power, over that of the whole."""
        f = sum(self.tile.f_in) / 2 * self.life_left ** (-3 / 8)
        return np.interp(f, POLARISED_UP_TO, (POLARISED, 0)) * (self.n_helicities - 1)

    @property
    def n_helicities(self) -> int:
        return 2 if sum(self.tile.f_in) < sum(POLARISED_UP_TO) else 1

    @property
    def n_variants(self) -> int:
        """Of each row."""
        return self.n_helicities * self.n_bends * len(self.sky)

    @lazy_property
    def flipped(self) -> Array:
        """(sky point, group): whether a source's power has moved to the other of A ± iE.

        It does when the source crosses LISA's plane, which is tilted by 60° about the direction of
        the orbit. The lattice cannot tell north from south, so it lets a source cross either when
        it is at right angles to the Sun, or never: whichever suits both hemispheres better.
        """
        position = in_the_ecliptic(self.seen.orbits, self.group_times[:, 0])[0]
        sunward = self.sky @ (position / abs(position))[:, None].view(float).T
        height = np.sqrt(np.maximum(1 - (self.sky**2).sum(axis=1, keepdims=True), 0))
        cosine = sqrt(0.75) * sunward + np.array([0.5 * height, -0.5 * height])  # to LISA's normal
        circular = cosine * (1 + cosine**2) * self.group_sizes  # the power in A + iE less A - iE
        crossing, never = (
            abs(c.sum(axis=2)).sum(axis=0) for c in (circular * np.sign(sunward), circular)
        )
        return (sunward < 0) & (crossing > never)[:, None]

    @lazy_property
    def size(self) -> Size:
        growth, _, points = self.rows(at_most=33)
        length = int((-(-points // POINTS)).sum()) / len(points) * POINTS
        slow, fast = (min(float(growth[end]), 1.05 * self.growth_range[1]) for end in (0, -1))
        swings, n = self.group_sky.max(axis=0) - self.group_sky.min(axis=0), len(self.times)

        # The cells in lines of some step in fdot / f: first for each segment, then for each group.
        t = np.concatenate([self.times, self.group_times[:, 0]])
        steps = np.concatenate([self.layer_steps, self.group_steps[:, 1]])
        shift, slope, _ = np.concatenate([swings.repeat(self.group_sizes, axis=0), swings]).T
        most_left, least_left, tilt = remaining(slow, t), remaining(fast, t), slope / steps
        layers = (fast / least_left - slow / most_left) / steps + 1
        drift = 3 / 8 / self.log_step * np.log(most_left / least_left)
        line = length + POINTS / 2 + shift / self.log_step
        cells = (line + np.minimum(drift, drift / layers * (1 + tilt))) * (layers + tilt)

        bent = 3 * abs(self.root[2, 2]) / self._step / len(swings) ** 2
        curves = (swings[:, 2] / self.group_steps[:, 2]).max() + bent + 1
        maps, sums, plane = cells[:n].sum(), cells[n:].sum() * curves, self.n_rows * length
        sums *= self.n_helicities
        return Size(plane, plane * self.n_variants, float(maps), float(sums), self._tranche_cells())

    def _tranche_cells(self) -> float:
        (slow, fast), (f0, f1), tranche = self.growth_range, self.tile.f_in, self.seen.tranche
        least_left = remaining(fast, self.times)
        low = np.minimum(f0 * remaining(slow, self.times) ** (-3 / 8), self.seen.f_max)
        high = np.minimum(f1 * least_left ** (-3 / 8), self.seen.f_max)
        layers = 1 + 5 / 3 * self.tile.widths[0] * fast * tranche**2 * high / least_left
        return float(self.tranches @ (12 * layers + 3 * tranche * (high - low) * np.sqrt(layers)))
