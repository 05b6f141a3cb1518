"""The exhaustive first rung: every distinct track of a tile, scored from maps of power."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.device.base import Buffer, Device
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import mean_power
from raysearch.search.geometry import POINTS, Geometry, remaining
from raysearch.statistic.compiled import Table
from raysearch.statistic.layout import VECTOR

THRESHOLD_SNR = 11.0  # segments and channels are weighted for a source this loud
OFFSET = 1 << 30  # of the extents that `cross_rows` gives
RESPONSE_AT = np.geomspace(1e-4, 0.11, 700)  # Hz


@lru_cache(maxsize=4)
def _response(orbits: Orbits) -> Array:
    return mean_power(RESPONSE_AT, orbits)


class Lines(NamedTuple):
    """The maps, as lines along ln f. Each holds one segment at one value of fdot / f."""

    starts: Array  # of each line's cells, and the end of the last
    segment: Array
    f: Array  # Hz, of the first cell
    growth: Array  # 1/s


class Crossings(NamedTuple):
    """`Crossings` in cuda/lattice.h."""

    row_line: Buffer
    row_shift: Buffer
    sky_line: Buffer
    sky_shift: Buffer
    line_origin: Buffer


class Lattice:
    def __init__(self, device: Device, geometry: Geometry) -> None:
        self.device, self.geometry = device, geometry
        self.growth, self.first_log_f, counts = geometry.rows()
        self.row_starts = np.concatenate([[0], np.cumsum(-(-counts // POINTS) * POINTS)])
        self.points = int(self.row_starts[-1]) * len(geometry.sky)
        self.rows = {
            "rows": device.upload(np.column_stack([self.growth, self.first_log_f])),
            "row_starts": device.upload(self.row_starts, np.int32),
        }

    @cached_property
    def layout(self) -> tuple[Lines, Crossings]:
        """The lines that the lattice's tracks cross, each no longer than they need."""
        g, device = self.geometry, self.device
        # Offsets keep both terms of each sum positive and small, as float32 needs.
        rise, (slowest, fastest) = g.tracks(self.growth[[0, -1]])
        lowest = self.first_log_f.min() + rise[0]
        shift, layer = g.sky @ g.doppler[0].T, g.sky @ g.doppler[1].T
        base_f, base_rate = lowest + shift.min(0), slowest + layer.min(0)
        sky_shift = ((shift - shift.min(0)) / g.log_step).astype(np.float32)
        sky_line = ((layer - layer.min(0)) / g.layer_steps).astype(np.float32)
        last_layer = (fastest - slowest) / g.layer_steps
        counts = (last_layer + sky_line.max(0) + 1.03).astype(int)
        first_line = np.cumsum(counts) - counts
        segments = [g.times, lowest, slowest, g.layer_steps, first_line, last_layer]

        shape = len(self.growth), len(counts)
        row_line, row_shift = device.empty(shape, np.float32), device.empty(shape, np.float32)
        extents = device.zeros((int(counts.sum()), 2), np.int32)
        device.launch(
            "cross_rows",
            len(self.growth),
            **self.rows,
            segments=device.upload(np.transpose([*segments, sky_line.max(0), sky_shift.max(0)])),
            n_segments=len(counts),
            unit_pn=g.corrections[0],
            unit_tail=g.corrections[1],
            log_step=g.log_step,
            row_line=row_line,
            row_shift=row_shift,
            extents=extents,
        )
        begins, ends = device.download(extents).T
        first, last = np.where(ends > 0, [OFFSET - begins, ends - OFFSET], 0)
        starts = np.concatenate([[0], np.cumsum(-((first - last) // VECTOR) * VECTOR)])
        segment = np.repeat(np.arange(len(counts)), counts)
        layer = np.arange(len(segment)) - first_line[segment] + 0.49
        lines = Lines(
            starts.astype(np.int32),
            segment.astype(np.int32),
            np.exp(base_f[segment] + first * g.log_step).astype(np.float32),
            (base_rate[segment] + layer * g.layer_steps[segment]).astype(np.float32),
        )
        origin = (starts[:-1] - first).astype(np.int32)
        uploaded = map(device.upload, (sky_line, sky_shift, origin))
        return lines, Crossings(row_line, row_shift, *uploaded)

    def weights(self, tranches: Tranches) -> Array:
        """(segment, channel), at most 1: s / (1 + s), for a typical source's power s over noise."""
        g = self.geometry
        rise = remaining(g.central_growth, g.times) ** (-3 / 8)
        f = np.minimum(np.outer([g.tile.f_in[0], np.mean(g.tile.f_in)], rise), g.seen.f_max)
        bins = np.clip(f * tranches.length - tranches.first_bin, 0, tranches.gain.shape[1] - 1)
        segment = np.repeat(np.arange(len(rise)), np.diff(g.edges))
        first = np.arange(len(segment)) * tranches.gain.shape[1]
        cells = first + bins.astype(int).take(segment, axis=1)
        low, middle = tranches.gain.reshape(-1, 3).take(cells, axis=0).astype(float)
        exposure = np.add.reduceat(low**2 + middle**2, g.edges[:-1])
        response = [np.interp(f.mean(axis=0), RESPONSE_AT, r) for r in _response(tranches.orbits)]
        power = exposure * np.transpose(response) * rise[:, None] ** (4 / 3)
        signal = THRESHOLD_SNR**2 / 2 * power / (power.sum() + 1e-300)
        weight = signal / (1 + signal)
        return weight / (weight.max() + 1e-300)

    def maps(self, blocks: Table) -> Buffer:
        device, lines = self.device, self.layout[0]
        out = device.empty(int(lines.starts[-1]), np.uint8)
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

    def scores(self, maps: Buffer) -> tuple[Buffer, Buffer]:
        """Each point's best score over the sky, and that sky point: the even points first."""
        n = int(self.row_starts[-1])
        best, best_sky = self.device.zeros(n, np.uint16), self.device.zeros(n, np.uint16)
        self.device.launch(
            "lattice_scores",
            n,
            row_starts=self.rows["row_starts"],
            n_rows=len(self.growth),
            n_sky=len(self.geometry.sky),
            n_segments=len(self.geometry.times),
            **self.layout[1]._asdict(),
            maps=maps,
            best=best,
            best_sky=best_sky,
        )
        return best, best_sky
