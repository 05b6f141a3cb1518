"""Where a lattice's tracks cross the lines of its groups, and where those cross the maps.

Every line runs along ln f, and is no longer than the tracks need. See cuda/lattice.cu.
"""

from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Buffer
from raysearch.search.chart import Chart
from raysearch.search.geometry import POINTS, Geometry, remaining

FAR = 1 << 30  # see `cover` in cuda/lattice.h
ROWS = 8  # so many neighbours are equally long: see cuda/host/simd.h
SAMPLED_ROWS = 5  # they bound the slopes and curvatures of all


class Lines(NamedTuple):
    """The maps. Each line holds one segment at one value of fdot / f."""

    starts: Array  # of each line's cells, and the end of the last
    segment: Array
    f: Array  # Hz, of the first cell
    growth: Array  # 1/s


def _allot(extents: Buffer, lines_each: int) -> tuple[Array, Array, Array]:
    """Each extent's first cell, its length, and where its lines start in one array."""
    begins, ends = extents.device.download(extents).T
    first = np.where(ends > 0, FAR - begins, 0)
    length = -((first - np.maximum(ends - FAR, 0)) // POINTS) * POINTS
    starts = np.append(0, np.cumsum(length * lines_each, dtype=np.int64))
    if starts[-1] >= 2**31:
        raise MemoryError("a lattice of over 2 GB")
    return first, length, starts


class Crossings:
    """It holds the arguments of the lattice's kernels: `of_tracks` and `of_groups`."""

    def __init__(self, chart: Chart, geometry: Geometry) -> None:
        self.chart, self.geometry, self.device = chart, geometry, chart.device
        self.growth, self.first_log_f, self._counts = geometry.rows()
        longest = np.maximum.reduceat(self._counts, np.arange(0, len(self.growth), ROWS))
        lengths = np.repeat(-(-longest // POINTS) * POINTS, ROWS)[: len(self.growth)]
        self.row_starts = np.append(0, lengths.cumsum())
        self.bends = self.device.upload(geometry.bends)
        self._cross_groups()
        self._cross_maps()

    def _follow(self, rows: Any) -> Buffer:
        """(row and bend, group, 3): the rise of ln f, its slope and its curvature."""
        g, device = self.geometry, self.device
        middle = self.first_log_f + self._counts * (g.log_step / 2)
        rows = np.column_stack([self.growth, middle])[rows]
        out = device.empty((len(rows) * len(g.bends), len(g.group_times), 3))
        device.launch(
            "follow_rows",
            len(out),
            chart=self.chart.limits,
            rows=device.upload(rows),
            bends=self.bends,
            n_bends=len(g.bends),
            least_growth=g.growth_range[0],
            groups=device.upload(g.group_times),
            n_groups=len(g.group_times),
            out=out,
        )
        return out

    def _cross_groups(self) -> None:
        g, device, steps = self.geometry, self.device, self.geometry.group_steps
        rows = np.arange(SAMPLED_ROWS) * (len(self.growth) - 1) // (SAMPLED_ROWS - 1)
        sample = device.download(self._follow(rows))
        # Offsets keep both terms of each sum positive and small, as float32 needs.
        least, least_sky = sample.min(axis=0), g.group_sky.min(axis=0)
        last = (sample.max(axis=0) - least) / steps
        least[:, 0], last[:, 0] = least[:, 0] + self.first_log_f.min() - 8 * g.log_step, 1e9
        sky = ((g.group_sky - least_sky) / steps).astype(np.float32)
        spans = last + sky.max(axis=0)
        counts, self.n_curves = (spans[:, 1] + 1.03).astype(int), int(spans[:, 2].max() + 1.03)
        offset = np.column_stack(
            [0.5 + 0 * counts, counts.cumsum() - counts + 0.01, (self.n_curves - spans[:, 2]) / 2]
        )
        crossings = device.empty((len(self.growth) * len(g.bends), len(steps), 3), np.float32)
        extents = device.zeros((int(counts.sum()), 2), np.int32)
        shared = {
            "row_starts": device.upload(self.row_starts, np.int32),
            "n_bends": len(g.bends),
            "n_groups": len(steps),
        }
        device.launch(
            "cross_rows",
            len(crossings),
            **shared,
            followed=self._follow(slice(None)),
            first_log_f=device.upload(self.first_log_f),
            axes=device.upload(np.stack([least, steps, last, offset, sky.max(axis=0)], axis=-1)),
            crossings=crossings,
            extents=extents,
        )
        first, length, self.group_starts = _allot(extents, self.n_curves)
        group = np.repeat(np.arange(len(counts)), counts)
        # (group, 3): ln f, slope and curvature at the indices 0. Slopes are numbered over all groups.
        self.bases = least + least_sky + (0.5 - offset) * steps
        self.rates = self.bases[group, 1] + np.arange(len(group)) * steps[group, 1]
        self._slopes = np.column_stack([group, first, length])
        self._rate_range = self.rates[[counts.cumsum() - counts, counts.cumsum() - 1]]
        lines = np.column_stack([self.group_starts[:-1] - first, length])
        self.of_tracks: dict[str, Any] = shared | {
            "n_rows": len(self.growth),
            "row_crossings": crossings,
            "sky_crossings": device.upload(sky),
            "slope_lines": device.upload(lines, np.int32),
            "n_sky": len(sky),
        }

    def _cross_maps(self) -> None:
        g, device, sizes = self.geometry, self.device, np.diff(self.geometry.groups)
        group = np.repeat(np.arange(len(sizes)), sizes)
        middle, h = g.group_times[group].T
        t, bases = g.times - middle, self.bases[group]
        # What curvature adds, as (curvature, segment). A segment sees the curved
        # track's mean, weighted as a fit of its phase weighs it.
        curve = bases[:, 2] + np.arange(self.n_curves)[:, None] * g.group_steps[group, 2]
        shift = curve * (t**2 + g.lengths**2 / 20 - h**2 / 1.8) / 2 / g.log_step
        more = np.array([curve * t / g.layer_steps, shift])
        least = more.min(axis=1)
        more = (more - least[:, None]).astype(np.float32)

        left = remaining(self._rate_range[:, group], t)
        rise, (slowest, fastest) = (
            -3 / 8 * np.log(left).max(axis=0),
            self._rate_range[:, group] / left,
        )
        last_layer = (fastest - slowest) / g.layer_steps
        counts = (last_layer + more[0].max(axis=0) + 1.03).astype(int)
        first_line = counts.cumsum() - counts
        segments = [t, rise, slowest, g.layer_steps, first_line, last_layer, *more.max(axis=1)]
        extents = device.zeros((int(counts.sum()), 2), np.int32)
        shared = {
            "slopes": device.upload(self._slopes, np.int32),
            "parts": device.upload(g.groups, np.int32),
            "width": sizes.max(),
            "crossings": device.empty((len(self.rates), sizes.max(), 2), np.float32),
        }
        device.launch(
            "cross_slopes",
            len(self.rates),
            **shared,
            rates=device.upload(self.rates),
            segments=device.upload(np.transpose(segments)),
            log_step=g.log_step,
            extents=extents,
        )
        first, _, starts = _allot(extents, 1)
        segment = np.repeat(np.arange(len(counts)), counts)
        layer = np.arange(len(segment)) + (least[0] - first_line + 0.49)[segment]
        log_f = (bases[:, 0] + rise + least[1] * g.log_step)[segment] + first * g.log_step
        self.lines = Lines(
            starts.astype(np.int32),
            segment.astype(np.int32),
            np.exp(log_f).astype(np.float32),
            (slowest[segment] + layer * g.layer_steps[segment]).astype(np.float32),
        )
        self.of_groups: dict[str, Any] = shared | {
            "starts": device.upload(self.group_starts, np.int32),
            "n_slopes": len(self.rates),
            "curves": device.upload(more.T),
            "n_curves": more.shape[1],
            "line_origin": device.upload(starts[:-1] - first, np.int32),
        }
