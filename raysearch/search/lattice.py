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
from raysearch.physics.waveform import newtonian_fdot
from raysearch.search import chart
from raysearch.search.geometry import POINTS, TYPICAL_PN, Geometry, remaining
from raysearch.search.swarm import peaks
from raysearch.statistic.compiled import Table
from raysearch.statistic.layout import VECTOR

THRESHOLD_SNR = 11.0  # segments and channels are weighted for a source this loud
CLUSTER_RADIUS = 0.62  # in the unit metric: just over one step of the lattice
POINTS_PER_SEED = 1.6  # how many of the best points are clustered, for each seed wanted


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

    def _tracks(self) -> tuple[Array, Array]:
        """ln f and fdot / f of each row's first track in each segment, to first order in 1PN."""
        growth, start = self.rows[0][:, None], self.rows[1][:, None]
        left = remaining(growth, self.geometry.times)
        f = np.mean(self.geometry.tile.f_in)
        mass = (np.maximum(growth, 0) * f / newtonian_fdot(1.0, f)) ** 0.6
        pn = TYPICAL_PN * (np.pi * SOLAR_MASS * mass * f) ** (2 / 3)
        lag = pn * (4 / 3 * (1 - left**0.75) - (1 - left)) / left
        rate = growth / left * (1 - pn * (left**-0.25 - 1) - lag)
        return start - 3 / 8 * (np.log(left) + lag), rate

    @cached_property
    def layout(self) -> tuple[Lines, Crossings]:
        """The lines that the lattice's tracks cross, each no longer than they need."""
        g = self.geometry
        log_f, rate = self._tracks()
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

    def seeds(self, blocks: Table, best: DeviceArray, best_sky: DeviceArray, count: int) -> Array:
        """Up to `count` local maxima, the best first, as northern points of the `Chart`."""
        g, download = self.geometry, blocks.device.download
        chosen = _largest(blocks.device.xp, best, int(POINTS_PER_SEED * count))
        score, sky = download(best[chosen]), g.sky[download(best_sky[chosen])]
        odd, index = np.divmod(download(chosen), len(best) // 2)
        row = np.searchsorted(self.row_starts, 2 * index + odd, side="right") - 1
        growth = self.rows[0][row]
        log_f = self.rows[1][row] + (2 * index + odd - self.row_starts[row]) * g.log_step
        keep = peaks(np.column_stack([log_f, growth, sky]) @ g.root.T, score, CLUSTER_RADIUS)[
            :count
        ]

        # The lattice's time starts at LISA, and a template's at the barycentre.
        delay = sky[keep] @ centre(g.seen.orbits, 0.0)[0][:2]
        f = np.exp(log_f[keep] - growth[keep] * delay)
        points = np.zeros((len(keep), 9))
        points[:, chart.PN], points[:, chart.NORTH] = TYPICAL_PN, 1
        points[:, [chart.X, chart.Y]], points[:, chart.F_IN] = sky[keep], f
        points[:, chart.FDOT] = f * growth[keep] / remaining(growth[keep], -delay)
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
