"""The exhaustive first rung: every distinct track of a tile, scored from maps of power."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.data.tranches import Tranches
from raysearch.physics.constants import SOLAR_MASS
from raysearch.physics.orbits import centre
from raysearch.physics.response import antenna
from raysearch.physics.waveform import newtonian_fdot, symmetric_mass_ratio
from raysearch.search.chart import F_IN, FDOT, NORTH, PN, Chart, X, Y
from raysearch.search.geometry import POINTS, TYPICAL_PN, TYPICAL_RATIO, Geometry, remaining
from raysearch.search.swarm import peaks
from raysearch.statistic.compiled import Table, track_phases
from raysearch.statistic.layout import VECTOR

THRESHOLD_SNR = 11.0  # segments and channels are weighted for a source this loud
CLUSTER_RADIUS = 0.62  # in the unit metric: just over one step of the lattice
POINTS_PER_SEED = 1.6  # how many of the best points are clustered, for each seed wanted
MATCHED_SEGMENTS = 6  # at least this many tie a template to its track
HALF_STEP = 100.0  # s, of the difference of phases that gives a frequency


class Lines(NamedTuple):
    """The maps, as lines along ln f. Each holds one segment at one value of fdot / f."""

    starts: Array  # of each line's cells, and the end of the last
    segment: Array
    f: Array  # Hz, of the first cell
    growth: Array  # 1/s


class Crossings(NamedTuple):
    """`Crossings` in cuda/lattice.h."""

    row_line: Array
    row_shift: Array
    sky_line: Array
    sky_shift: Array
    line_origin: Array


@dataclass(frozen=True, eq=False)
class Lattice:
    geometry: Geometry

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        return self.geometry.rows()

    @cached_property
    def row_starts(self) -> Array:
        return np.concatenate([[0], np.cumsum(-(-self.rows[2] // POINTS) * POINTS)])

    @property
    def points(self) -> int:
        return int(self.row_starts[-1]) * len(self.geometry.sky)

    def _tracks(self, growth: Array, times: Array) -> tuple[Array, Array]:
        """The rise of ln f, and fdot / f: (track, time), to first order in the 1PN and tail terms."""
        growth, f = growth[:, None], np.mean(self.geometry.tile.f_in)
        left = remaining(growth, times)
        x = np.pi * SOLAR_MASS * f * (np.maximum(growth, 0) * f / newtonian_fdot(1.0, f)) ** 0.6
        tail = 4 * np.pi * x / symmetric_mass_ratio(TYPICAL_RATIO) ** 0.6
        # Each term of fdot over its Newtonian value grows as a power of the life left.
        terms = (-TYPICAL_PN * x ** (2 / 3), 2 / 8), (tail, 3 / 8)
        lag = sum(c * (1 - left - (1 - left ** (1 - k)) / (1 - k)) for c, k in terms) / left
        gain = sum(c * (left**-k - 1) for c, k in terms)
        return -3 / 8 * (np.log(left) + lag), growth / left * (1 + gain - lag)

    @cached_property
    def layout(self) -> tuple[Lines, Crossings]:
        """The lines that the lattice's tracks cross, each no longer than they need."""
        g = self.geometry
        rise, rate = self._tracks(self.rows[0], g.times)
        log_f = self.rows[1][:, None] + rise
        # Offsets keep both terms of each sum positive and small, as float32 needs.
        sky_shift, sky_layer = g.sky @ g.doppler[0].T, g.sky @ g.doppler[1].T
        base_f, base_rate = log_f.min(0) + sky_shift.min(0), rate.min(0) + sky_layer.min(0)
        row_shift = ((log_f - log_f.min(0)) / g.log_step + 0.5).astype(np.float32)
        sky_shift = ((sky_shift - sky_shift.min(0)) / g.log_step).astype(np.float32)
        row_layer = (rate - rate.min(0)) / g.layer_steps + 0.01
        sky_line = ((sky_layer - sky_layer.min(0)) / g.layer_steps).astype(np.float32)
        counts = (row_layer.max(0) + sky_line.max(0) + 1.02).astype(int)
        first_line = np.cumsum(counts) - counts
        row_line = (row_layer + first_line).astype(np.float32)

        lowest, highest = row_line.astype(int), (row_line + sky_line.max(0)).astype(int)
        begin = row_shift.astype(int)
        end = (row_shift + sky_shift.max(0)).astype(int) + np.diff(self.row_starts)[:, None]
        first, last = np.full(counts.sum(), begin.max()), np.zeros(counts.sum(), int)
        for extra in range((highest - lowest).max() + 1):
            line = np.minimum(lowest + extra, highest).ravel()
            np.minimum.at(first, line, begin.ravel())
            np.maximum.at(last, line, end.ravel())
        starts = np.concatenate(
            [[0], np.cumsum(-(-np.maximum(last - first, 0) // VECTOR) * VECTOR)]
        )
        segment = np.repeat(np.arange(len(counts)), counts)
        layer = np.arange(len(segment)) - first_line[segment] + 0.49
        lines = Lines(
            starts.astype(np.int32),
            segment.astype(np.int32),
            np.exp(base_f[segment] + first * g.log_step).astype(np.float32),
            (base_rate[segment] + layer * g.layer_steps[segment]).astype(np.float32),
        )
        origin = (starts[:-1] - first).astype(np.int32)
        return lines, Crossings(row_line, row_shift, sky_line, sky_shift, origin)

    def weights(self, tranches: Tranches) -> Array:
        """(segment, channel), at most 1: s / (1 + s), for a typical source's power s over noise."""
        g = self.geometry
        rise = remaining(g.central_growth, g.times) ** (-3 / 8)
        f = np.minimum(
            np.array([g.tile.f_in[0], np.mean(g.tile.f_in)])[:, None] * rise, g.seen.f_max
        )
        bins = np.clip(f * tranches.length - tranches.first_bin, 0, tranches.gain.shape[1] - 1)
        segment = np.repeat(np.arange(len(rise)), np.diff(g.edges))
        gain = tranches.gain[np.arange(len(segment)), bins.astype(int)[:, segment]]
        exposure = np.add.reduceat((gain.astype(float) ** 2).mean(axis=0), g.edges[:-1])
        spiral = np.arange(16)[:, None]
        response = antenna(
            f.mean(axis=0),
            tranches.orbits.positions(0.0),
            2.4 * spiral,
            np.arcsin((spiral + 0.5) / 8 - 1),
        )
        power = exposure * (np.abs(response) ** 2).sum(axis=(0, 3)) * rise[:, None] ** (4 / 3)
        signal = THRESHOLD_SNR**2 / 2 * power / (power.sum() + 1e-300)
        weight = signal / (1 + signal)
        return weight / (weight.max() + 1e-300)

    def maps(self, blocks: Table) -> DeviceArray:
        device, lines = blocks.device, self.layout[0]
        out = device.xp.empty(int(lines.starts[-1]), np.uint8)
        device.launch(
            "power_maps",
            len(out),
            **{f"line_{name}": device.upload(array) for name, array in lines._asdict().items()},
            n_lines=len(lines.f),
            log_step=self.geometry.log_step,
            tranche=self.geometry.seen.tranche,
            parts=blocks.parts(self.geometry.edges),
            weights=device.upload(self.weights(blocks.resident.tranches), np.float32),
            out=out,
            **blocks.arguments,
        )
        return out

    def scores(self, blocks: Table, maps: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Each point's best score over the sky, and that sky point: the even points first."""
        device, n = blocks.device, int(self.row_starts[-1])
        best, best_sky = device.xp.zeros(n, np.uint16), device.xp.zeros(n, np.uint16)
        device.launch(
            "lattice_scores",
            n,
            row_starts=device.upload(self.row_starts, np.int32),
            n_rows=len(self.rows[0]),
            n_sky=len(self.geometry.sky),
            n_segments=len(self.geometry.times),
            **{name: device.upload(array) for name, array in self.layout[1]._asdict().items()},
            maps=maps,
            best=best,
            best_sky=best_sky,
        )
        return best, best_sky

    def seeds(self, chart: Chart, best: DeviceArray, best_sky: DeviceArray, count: int) -> Array:
        """Up to `count` local maxima, the best first, as northern points of the chart."""
        g, download = self.geometry, chart.device.download
        chosen = _largest(chart.device.xp, best, int(POINTS_PER_SEED * count))
        score, sky = download(best[chosen]), g.sky[download(best_sky[chosen])]
        odd, index = np.divmod(download(chosen), len(best) // 2)
        row = np.searchsorted(self.row_starts, 2 * index + odd, side="right") - 1
        growth = self.rows[0][row]
        log_f = self.rows[1][row] + (2 * index + odd - self.row_starts[row]) * g.log_step
        keep = peaks(np.column_stack([log_f, growth, sky]) @ g.root.T, score, CLUSTER_RADIUS)
        keep = keep[:count]
        log_f, growth = self._matched(chart, log_f[keep], growth[keep])

        # The lattice's time starts at LISA, and a template's at the barycentre.
        delay = sky[keep] @ centre(g.seen.orbits, 0.0)[0][:2]
        points = _points(log_f - growth * delay, growth / remaining(growth, -delay))
        points[:, [X, Y]] = sky[keep]
        return chart.inside(points)

    def _matched(self, chart: Chart, log_f: Array, growth: Array) -> tuple[Array, Array]:
        """The chart's coordinates of the templates that follow these tracks most closely.

        Higher PN terms set the two apart by many cells in a fast chirp.
        """
        g, device = self.geometry, chart.device
        every = slice(None, None, max(len(g.times) // MATCHED_SEGMENTS, 1))
        times, weights = g.times[::-1][every], np.sqrt(g.weights[::-1][every])
        own = np.maximum(growth, g.growth_range[0])  # a row can be slower than any binary
        templates = chart.templates(device.upload(_points(log_f, own)))
        ends = np.add.outer(times, [-HALF_STEP, HALF_STEP]).ravel()
        cycles = track_phases(device, templates, np.ones(len(own)), ends)
        actual = np.log((cycles[:, 1::2] - cycles[:, ::2]) / (2 * HALF_STEP))
        miss = (log_f[:, None] + self._tracks(own, times)[0] - actual) * weights
        lever = times / remaining(own[:, None], times)
        mean = lever @ weights**2 / (weights @ weights)
        slope = (lever - mean[:, None]) * weights
        faster = (miss * slope).sum(axis=1) / ((slope**2).sum(axis=1) + 1.0)
        return log_f + miss @ weights / (weights @ weights) - faster * mean, growth + faster


def _points(log_f: Array, growth: Array) -> Array:
    points = np.zeros((len(log_f), 9))
    points[:, PN], points[:, NORTH] = TYPICAL_PN, 1
    points[:, F_IN], points[:, FDOT] = np.exp(log_f), np.exp(log_f) * growth
    return points


def _largest(xp: DeviceArray, values: DeviceArray, count: int) -> DeviceArray:
    """Indices of the `count` largest, found through a threshold set on a sample."""
    stride = max(1, min(count // 100, 61))
    sample = values[::stride]
    above = xp.cumsum(xp.bincount(sample)[::-1])
    threshold = max(len(above) - 1 - int((above * stride < 1.3 * count).sum()), 0)
    chosen = xp.flatnonzero(values >= threshold)
    # Scores are small integers. A hash breaks their ties without favouring a part of the tile.
    key = values[chosen].astype(np.int64) * 65536 + chosen * 40503 % 65536
    return chosen[xp.argsort(-key * len(values) + chosen)[:count]]
