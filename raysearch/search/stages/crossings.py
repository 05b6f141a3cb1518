"""Where a lattice's tracks cross the lines of its groups, and where those cross the maps.

Every line runs along ln f, and is no longer than the tracks need. The arithmetic is in
cuda/crossings.cu. The host only learns from each step how much room the next one needs.
"""

from itertools import pairwise
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.search.chart import Chart
from raysearch.search.geometry import POINTS, Geometry

ROWS = constant("ROWS")  # so many neighbours are equally long
MOST_CELLS = 2e9  # in one array, which kernels index with 32 bits
AXIS_NUMBERS, MAP_NUMBERS = 6, 10  # in a `GroupAxis` and a `SegmentMap` of cuda/crossings.cu


class Lines(NamedTuple):
    """The maps. Each line holds one segment at one value of fdot / f."""

    line_starts: Any  # where its cells begin
    line_segment: Any
    line_f: Any  # Hz, of the first cell
    line_growth: Any  # 1/s


def _require_room(cells: float) -> int:
    if not isfinite(cells):
        raise FloatingPointError("the size of the lattice is not finite")
    if cells >= MOST_CELLS:
        raise MemoryError("a lattice of over 2 GB")
    return int(cells)


class Crossings:
    """It holds the arguments of the lattice's kernels: `of_tracks`, `of_groups` and `lines`."""

    def __init__(self, chart: Chart, geometry: Geometry) -> None:
        self.chart, self.geometry, self.device = chart, geometry, chart.device
        self.growth, self.first_log_f, counts = geometry.rows()
        longest = np.maximum.reduceat(counts, np.arange(0, len(counts), ROWS))
        lengths = (-(-longest // POINTS) * POINTS).repeat(ROWS)[: len(counts)]
        self.row_starts = np.concatenate([[0], lengths.cumsum()])
        self.longest_row = int(lengths.max())
        middles = self.first_log_f + counts * (geometry.log_step / 2)
        self.rows = self.device.upload(np.array([self.growth, middles, self.first_log_f]).T)
        self.bends = self.device.upload(geometry.bends)
        self._groups = self.device.upload(
            np.concatenate([geometry.group_times, geometry.group_steps], 1)
        )
        self._segments = self.device.upload(
            np.array([geometry.times, geometry.lengths, geometry.layer_steps]).T
        )
        self._parts = self.device.upload(geometry.groups, np.int32)
        self._starts = self.device.upload(self.row_starts, np.int32)
        self._width = int(geometry.group_sizes.max())
        self._axes = self.device.empty((len(self._groups), 3, AXIS_NUMBERS))
        self._cross_maps(*self._allot_groups(*self._cross_groups()))

    def _cross_groups(self) -> tuple[Buffer, Buffer]:
        """Gives the extents of the groups' slopes, and the counts of `frame_groups`."""
        g, device, n_groups = self.geometry, self.device, len(self._groups)
        n_rows, n_bends, n_sky = len(self.rows), len(self.bends), len(g.sky)
        tracks = {
            "chart": self.chart.limits,
            "rows": self.rows,
            "bends": self.bends,
            "n_bends": n_bends,
            "least_growth": g.growth_range[0],
            "groups": self._groups,
            "n_groups": n_groups,
            "axes": self._axes,
        }
        counts = device.empty(n_groups + 2, np.int32)
        sky = device.empty((n_sky, n_groups, 3), np.float32)
        device.launch(
            "frame_groups",
            1,
            n_rows=n_rows,
            group_sky=device.upload(g.group_sky),
            n_sky=n_sky,
            least_log_f=self.first_log_f.min() - 8 * g.log_step,
            sample=device.empty((constant("SAMPLED_ROWS") * n_bends, n_groups, 3)),
            sky_crossings=sky,
            counts=counts,
            **tracks,
        )
        self.n_slopes, self.n_curves = device.download(counts)[-2:].tolist()
        crossings = device.empty((n_rows * n_bends, n_groups, 3), np.float32)
        extents = device.zeros((self.n_slopes, 2), np.int32)
        device.launch(
            "cross_rows",
            len(crossings),
            row_starts=self._starts,
            crossings=crossings,
            extents=extents,
            **tracks,
        )
        self.of_tracks: dict[str, Any] = {
            "row_starts": self._starts,
            "n_rows": n_rows,
            "n_helicities": g.n_helicities,
            "n_bends": n_bends,
            "n_sky": n_sky,
            "n_groups": n_groups,
            "row_crossings": crossings,
            "sky_crossings": sky,
            "slope_lines": device.empty((self.n_slopes, 2), np.int32),
        }
        return extents, counts

    def _allot_groups(self, extents: Buffer, counts: Buffer) -> tuple[Buffer, int]:
        """Gives the frame of each segment's map, and the number of the maps' lines."""
        g, device = self.geometry, self.device
        self.of_groups: dict[str, Any] = {
            "parts": self._parts,
            "slopes": device.empty((self.n_slopes, 3), np.int32),
            "starts": device.empty(self.n_slopes, np.int32),
            "curves": device.empty((len(g.times), self.n_curves, 2), np.float32),
        }
        maps, totals = device.empty((len(g.times), MAP_NUMBERS)), device.empty(3)
        device.launch(
            "allot_groups",
            1,
            extents=extents,
            counts=counts,
            groups=self._groups,
            n_groups=len(self._groups),
            axes=self._axes,
            segments=self._segments,
            log_step=g.log_step,
            slope_lines=self.of_tracks["slope_lines"],
            maps=maps,
            totals=totals,
            **self.of_groups,
        )
        self.group_cells, self.longest_line, n_lines = map(
            _require_room, device.download(totals).tolist()
        )
        _require_room(g.n_helicities * self.group_cells)
        copies = [g.flipped, ~g.flipped] if g.n_helicities == 2 else [0 * g.flipped]
        self.of_tracks["copies"] = device.upload(np.multiply(copies, self.group_cells), np.int32)
        return maps, n_lines

    def _cross_maps(self, maps: Buffer, n_lines: int) -> None:
        g, device, width = self.geometry, self.device, self._width
        crossings = device.empty((self.n_slopes, width, 2), np.float32)
        shared = {
            "maps": maps,
            "log_step": g.log_step,
            "extents": device.zeros((n_lines, 2), np.int32),
        }
        device.launch(
            "cross_slopes",
            self.n_slopes,
            slopes=self.of_groups["slopes"],
            parts=self.of_groups["parts"],
            axes=self._axes,
            width=width,
            crossings=crossings,
            **shared,
        )
        types = np.int32, np.int32, np.float32, np.float32
        self.lines = Lines(*(device.empty(n_lines, dtype) for dtype in types))
        origins, starts = device.empty(n_lines, np.int32), device.empty(len(maps) + 1)
        device.launch(
            "allot_maps",
            1,
            n_lines=n_lines,
            n_segments=len(maps),
            line_origin=origins,
            segment_starts=starts,
            **shared,
            **self.lines._asdict(),
        )
        edges = device.download(starts).tolist()  # of each segment's map
        self.segment_cells = [end - start for start, end in pairwise(edges)]
        self.map_cells = _require_room(g.n_helicities * edges[-1]) // g.n_helicities
        self.of_groups.update(
            width=width,
            crossings=crossings,
            n_curves=self.n_curves,
            line_origin=origins,
            n_helicities=g.n_helicities,
            map_cells=self.map_cells,
            group_cells=self.group_cells,
        )
