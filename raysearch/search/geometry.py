"""The shape of a tile's lattice, from the metric alone: what a plan needs to know.

A Newtonian track is ln f(t) = ln f_in + rise(growth, t), with growth = fdot / f at t = 0, plus a
Doppler term that is linear in the sky coordinates (x, y). Tracks of one growth thus differ by a
shift in ln f. They form one row of the lattice, and every row is swept over a grid on the sky.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import Tranches
from raysearch.physics.constants import DAY, SOLAR_MASS, YEAR
from raysearch.physics.orbits import Orbits, centre
from raysearch.physics.waveform import newtonian_fdot, symmetric_mass_ratio
from raysearch.search.chart import fdot_correction, pn_coefficient
from raysearch.search.tiles import Tile
from raysearch.statistic.knots import smooth_span
from raysearch.statistic.layout import DOPPLER

LIFE_USED = 0.85  # of the tile's shortest life. The rest holds 9% of SNR², and most of the cost
LONGEST_BLOCK = 4.5 * DAY  # the response must be constant over a block
MOST_BLOCK_CHIRP = 300.0  # fdot T² of a block, so that its layers follow a template closely
POINTS = 64  # a row holds a whole number of the widest vectors of bytes
TYPICAL_RATIO = 0.4  # the lattice's mass ratio, which it does not resolve
TYPICAL_PN = float(pn_coefficient(TYPICAL_RATIO))

# Shares of the mean mismatch. The grid in ln f pays twice: once for its step, once for
# rounding each segment's shift to it.
AXIS_SHARE, F_SHARE, LAYER_SHARE = 0.22, 0.13, 0.08


@dataclass(frozen=True)
class Observation:
    """What a lattice depends on, of the data."""

    n_tranches: int
    tranche: float  # s
    f_max: float  # Hz
    orbits: Orbits

    @classmethod
    def of(cls, tranches: Tranches) -> "Observation":
        return cls(len(tranches.gain), tranches.length, tranches.f_max, tranches.orbits)

    @property
    def duration(self) -> float:
        return self.n_tranches * self.tranche


def span_used(tile: Tile, seen: Observation) -> float:
    """The seconds of data that the lattice and the block ladder read."""
    lasts = tile.times_in_band(seen.f_max)[0, 0]
    return float(min(seen.duration, LIFE_USED * tile.lifetimes()[1, 1], lasts))


def longest_segment(tile: Tile) -> float:
    """Beyond this, the antenna pattern or the Doppler shift's curvature spoils a map cell."""
    return float(min(YEAR / 6, (8 / (4e-18 * tile.f_in[1])) ** (1 / 3)))


def growth_of(chirp_mass: Real, f: Real) -> Real:
    return newtonian_fdot(chirp_mass, f) / f * fdot_correction(chirp_mass, f, TYPICAL_PN, 0)


def remaining(growth: Real, t: Real) -> Real:
    """The share of its life that a track has left."""
    return 1 - 8 / 3 * growth * t


@dataclass(frozen=True)
class Geometry:
    tile: Tile
    seen: Observation
    target_segments: int
    mismatch: float  # the mean loss of Υ that the grids allow

    @cached_property
    def growth_range(self) -> tuple[float, float]:
        (m0, m1), (f0, f1) = self.tile.chirp_mass, self.tile.f_in
        return growth_of(m0, f0) * (1 - self._slack), growth_of(m1, f1) * (1 + self._slack)

    @cached_property
    def _slack(self) -> float:
        """The relative change of fdot over the mass ratios and eccentricities."""
        mass, f = self.tile.chirp_mass[1], self.tile.f_in[1]
        return float(7e-4 + 0.3 * (1 - fdot_correction(mass, f, TYPICAL_PN, 0)))

    @property
    def central_growth(self) -> float:
        return float(np.mean(self.growth_range))

    @cached_property
    def edges(self) -> Array:
        """Of the segments, in tranches. Each holds as many cycles, so all resolve ln f alike."""
        count = max(round(span_used(self.tile, self.seen) / self.seen.tranche), 1)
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
    def corrections(self) -> tuple[float, float]:
        """The 1PN and tail terms of fdot over its Newtonian value, at a growth of 1/s."""
        f = sum(self.tile.f_in) / 2
        x = np.pi * SOLAR_MASS * f * (f / newtonian_fdot(1.0, f)) ** 0.6
        eta = symmetric_mass_ratio(TYPICAL_RATIO)
        return -TYPICAL_PN * x ** (2 / 3), 4 * np.pi * x / eta**0.6

    def tracks(self, growth: Array) -> tuple[Array, Array]:
        """The rise of ln f, and fdot / f: (track, segment). The twin of `RowTrack` in cuda/lattice.h."""
        growth = growth[:, None]
        left, (pn, tail) = remaining(growth, self.times), self.corrections
        # Each term grows as a power of the life left.
        terms = [
            (c * np.maximum(growth, 0) ** (1.6 * k), k) for c, k in ((pn, 2 / 8), (tail, 3 / 8))
        ]
        lag = sum(c * (1 - left - (1 - left ** (1 - k)) / (1 - k)) for c, k in terms) / left
        gain = sum(c * (left**-k - 1) for c, k in terms)
        return -3 / 8 * (np.log(left) + lag), growth / left * (1 + gain - lag)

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
    def doppler(self) -> tuple[Array, Array]:
        """How x and y change ln f and fdot / f in each segment: (segment, 2) each."""
        position, velocity = centre(self.seen.orbits, np.append(self.times, 0.0))
        omega = 2 * np.pi / YEAR
        turned = ((omega * self.lengths) ** 2)[:, None]  # a segment sees the mean, not the middle
        growth = (self.central_growth / remaining(self.central_growth, self.times))[:, None]
        moved = (position[:-1] - position[-1])[:, :2]
        shift = velocity[:-1, :2] * (1 - turned / 40) + growth * moved
        return shift, -(omega**2) * position[:-1, :2] * (1 - turned / 56)

    @cached_property
    def root(self) -> Array:
        """Upper-triangular root of the metric in (ln f_in, growth, x, y), at the tile's centre."""
        lever = self.times / remaining(self.central_growth, self.times)
        slopes = np.column_stack([np.ones_like(lever), lever, self.doppler[0]])
        # Within a segment, an error in fdot is a mismatch too. It keeps the metric regular.
        inner = np.zeros_like(slopes)
        inner[:, 1], inner[:, 2:] = 1, self.doppler[1]
        both = np.concatenate([slopes, inner * self.lengths[:, None] / np.sqrt(60)])
        scaled = both * np.sqrt(np.tile(self.weights, 2))[:, None]
        return np.linalg.qr(np.concatenate([scaled, np.diag([0, 0, 0.1, 0.1])])).R

    @property
    def _step(self) -> float:
        """Along an axis of the unit metric."""
        return float(np.sqrt(12 * AXIS_SHARE * self.mismatch))

    @cached_property
    def sky(self) -> Array:
        """(point, 2): a grid over the unit disc, along the axes of the sky's own metric."""
        _, stiffness, directions = np.linalg.svd(self.root[2:, 2:])
        counts = np.ceil(2 * stiffness / self._step)
        axes = [(2 * np.arange(count) + 1) / count - 1 for count in counts]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        grid = grid[np.hypot(*np.maximum(np.abs(grid) - 0.8 / counts, 0).T) < 1]
        return (grid / np.maximum(np.hypot(*grid.T), 1)[:, None]) @ directions

    @cached_property
    def _reach(self) -> float:
        """How far in growth a source's best row can lie from its own."""
        by_sky = np.hypot(*self.root[1, 2:]) / np.sqrt(len(self.sky))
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
        (m0, m1), (f0, f1) = self.tile.chirp_mass, self.tile.f_in
        slowest = np.maximum((growth - self._reach) / (1 + self._slack), 1e-30)
        fastest = np.maximum((growth + self._reach) / (1 - self._slack), 1e-30)
        low = np.log(f1) + 3 / 8 * np.log(slowest / growth_of(m1, f1))
        high = np.log(f0) + 3 / 8 * np.log(fastest / growth_of(m0, f0))
        low, high = (np.clip(edge, np.log(f0), np.log(f1)) for edge in (low, high))
        pad = DOPPLER + 3 * self.log_step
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
        counts = np.minimum(np.maximum(needed, np.rint((6 * tranches) ** 0.25)), tranches)
        segment = np.repeat(np.arange(len(counts)), counts.astype(int))
        within = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
        inner = self.edges[segment] + np.rint(within / counts[segment] * tranches[segment])
        return np.append(inner, self.edges[-1]).astype(int)

    @cached_property
    def size(self) -> tuple[float, float, float]:
        """Estimates of the points in one sweep of the rows, in all, and of the map cells."""
        growth, _, points = self.rows(at_most=33)
        length = float(np.mean(np.ceil(points / POINTS)) * POINTS)
        ends = np.minimum(growth[[0, -1], None], 1.05 * self.growth_range[1])
        left = remaining(ends, self.times)
        tilt = np.ptp(self.sky @ self.doppler[1].T, axis=0) / self.layer_steps
        layers = np.diff(ends / left, axis=0)[0] / self.layer_steps + 1
        drift = 3 / 8 * np.log(left[0] / left[1]) / self.log_step
        swing = np.ptp(self.sky @ self.doppler[0].T, axis=0) / self.log_step
        line = length + swing + np.minimum(drift, drift / layers * (1 + tilt)) + 8
        plane = self.n_rows * length
        return plane, plane * len(self.sky), float((line * (layers + tilt)).sum())
