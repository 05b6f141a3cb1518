"""Υ on a device: the paper's fused Fresnel kernel, and the table kernel."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Buffer
from raysearch.device.gpu import THREADS
from raysearch.physics.constants import DAY
from raysearch.physics.source import named
from raysearch.physics.waveform import newtonian_lifetime
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.knots import place_knots, smooth_span
from raysearch.statistic.layout import Resolution, allot_cells, lay_out
from raysearch.statistic.resident import Resident

FINE = Resolution(cells_per_bin=4, chirp_step=0.5, knot_spacing=9 * DAY)
ROUGH = Resolution(cells_per_bin=3, chirp_step=0.8, knot_spacing=9 * DAY)
COARSE = Resolution(cells_per_bin=3, chirp_step=1.5, knot_spacing=18 * DAY)
SHORT_BLOCK = 1.5 * DAY
SORT_ABOVE = 512  # templates: more are ordered by their tracks, so that a table stays in cache

Measure = Callable[[Buffer, int], Buffer]
"""From (n, 9) templates and a number of segments to (n, k) values, with Υ first."""


class CompiledStatistic:
    """A footprint cut into rows of time, with what every Υ kernel needs to cross them."""

    kernel: str
    arguments: dict[str, Any]

    def __init__(
        self, resident: Resident, footprint: Footprint, edges: Array, resolution: Resolution
    ) -> None:
        self.resident, self.device, self.footprint = resident, resident.device, footprint
        self.layout = lay_out(resident, footprint, edges, resolution)
        self.edges, self._knot_spacing = edges[: len(self.layout) + 1], resolution.knot_spacing

    @cached_property
    def duration(self) -> float:
        return float(self.edges[-1] * self.resident.tranches.length)

    @cached_property
    def _observation(self) -> dict[str, Any]:
        tranches = self.resident.tranches
        knots = place_knots(tranches, self.edges, self.layout, self._knot_spacing)
        return {
            "knots": self.device.upload(knots, np.float32),
            "n_knots": len(knots),
            "tranche": tranches.length,
            "f_max": tranches.f_max,
        }

    def _launch(self, kernel: str, templates: Buffer, n: int, **arguments: Any) -> None:
        # Threads share a template's time until the device is full, or each has one stretch.
        team, most = 1, min(THREADS, self._observation["n_knots"] - 1)
        while n * team < self.device.width and team < most:
            team *= 2
        arguments |= self._observation | self.arguments
        self.device.launch(kernel, n * team, team=team, templates=templates, **arguments)

    def _walk(self, kernel: str, templates: Buffer, n_segments: int, outputs: int) -> Buffer:
        out = self.device.empty((len(templates), outputs), np.float32)
        self._launch(kernel, templates, len(templates), n_segments=n_segments, out=out)
        return out

    def measure(self, templates: Buffer, n_segments: int) -> Buffer:
        """`upsilon` as a `Measure`."""
        return self._walk(self.kernel, templates, n_segments, 1)

    def _for_host(self, measure: Measure, templates: Array, n_segments: int, outputs: int) -> Array:
        order, out = np.arange(len(templates)), np.empty((len(templates), outputs), np.float32)
        if len(templates) > SORT_ABOVE:
            order = by_track(templates, self.duration)

        def batch(part: range) -> None:
            own = order[part.start : part.stop]
            uploaded = self.device.upload(templates[own], float)
            out[own] = self.device.download(measure(uploaded, n_segments))

        self.device.in_batches(batch, range(len(templates)))
        return out

    def upsilon(self, templates: Array, n_segments: int) -> Array:
        return self._for_host(self.measure, templates, n_segments, 1)[:, 0]


def by_track(templates: Array, duration: float) -> Array:
    """The order of templates' frequencies midway. f^(-8/3) falls linearly with time."""
    p = named(templates)
    return np.argsort(p.f_in ** (-8 / 3) - duration / 2 / newtonian_lifetime(p.chirp_mass, 1.0))


class FresnelStatistic(CompiledStatistic):
    """The paper's kernel: the sum over bins is made afresh for each template and tranche."""

    kernel = "upsilon_fresnel"

    def __init__(self, resident: Resident, footprint: Footprint) -> None:
        super().__init__(resident, footprint, resident.tranche_edges(), FINE)
        self.arguments = resident.arguments


class Table(CompiledStatistic):
    """The sum over bins, tabulated for a footprint. Outside it the data count as absent.

    `Table.of` gives a row to each tranche, which makes the `fast` kernel; `merged` joins rows
    into blocks of days.
    """

    kernel = "upsilon_table"

    def __init__(
        self, resident: Resident, footprint: Footprint, edges: Array, resolution: Resolution
    ) -> None:
        super().__init__(resident, footprint, edges, resolution)
        self.size = allot_cells(self.layout)
        # Bounds on a cell, so that nothing overflows: a chirp adds at most 21 bins in quadrature.
        growth = float(np.sqrt(self.layout["length"].max()))
        self.gain_unit = 1.05 * resident.peaks[1] * growth
        self.arguments = {
            "rows": self.device.upload(self.layout.view(np.int32), constant=True),
            "cells": self.device.empty((self.size, 4), np.int32),
            "value_step": 6.5 * resident.peaks[0] * growth / 32000,
            "bend": resolution.bend,
        }

    def _fill(self, kernel: str, **source: Any) -> "Table":
        self.device.launch(
            kernel,
            self.size,
            rows=self.arguments["rows"],
            n_rows=len(self.layout),
            tranche=self.resident.tranches.length,
            value_step=self.arguments["value_step"],
            out=self.arguments["cells"],
            **source,
        )
        return self

    @classmethod
    def of(
        cls,
        resident: Resident,
        footprint: Footprint,
        resolution: Resolution = FINE,
        until: float = np.inf,
    ) -> "Table":
        table = cls(resident, footprint, resident.tranche_edges(until), resolution)
        return table._fill("tabulate", gain_unit=table.gain_unit, **resident.arguments)

    @classmethod
    def along(cls, resident: Resident, template: Array, resolution: Resolution) -> "Table":
        """A few bins around one track, in blocks so short that they lose next to nothing."""
        table = cls.of(resident, Footprint.around(template), resolution)
        f, fdot = table.layout["top_f"].astype(float), table.layout["top_fdot"].astype(float)
        longest = np.minimum(np.minimum(SHORT_BLOCK, smooth_span(f, fdot) / 3), np.sqrt(10 / fdot))
        used = np.floor(np.cumsum(resident.tranches.length / longest))
        edges = np.unique(np.r_[0, np.flatnonzero(np.diff(used)), len(used)])
        return table.merged(edges, resolution)

    def merged(self, edges: Array, resolution: Resolution = COARSE) -> "Table":
        """A table with rows between `edges`, which must be among this table's own."""
        table = Table(self.resident, self.footprint, edges, resolution)
        return table._fill(
            "merge_rows",
            parts=self.parts(edges),
            short_rows=self.arguments["rows"],
            short_cells=self.arguments["cells"],
            short_step=self.arguments["value_step"],
            bend=self.arguments["bend"],
            gain_unit=table.gain_unit / self.gain_unit,
        )

    def parts(self, edges: Array) -> Buffer:
        """The rows that begin at these edges."""
        rows = self.edges.searchsorted(edges)
        if (self.edges.take(rows, mode="clip") != edges).any():
            raise ValueError("a block must consist of whole rows")
        return self.device.upload(rows, np.int32)

    def keep_overlaps(self, templates: Buffer, part: range, kept: Buffer) -> None:
        """Of some of the templates, row by row: see `Kept` in cuda/climb.h."""
        where = {"first_point": part.start, "n_rows": len(self.layout), "kept": kept}
        self._launch("keep_overlaps", templates, len(part), **where)

    def measure_maximised(self, templates: Buffer, n_segments: int) -> Buffer:
        """`maximised` as a `Measure`."""
        return self._walk("upsilon_maximised", templates, n_segments, 10)

    def maximised(self, templates: Array, n_segments: int) -> Array:
        """(n, 10): Υ at the best inclination and polarisation, then the sums that give them.

        See `BestOrientation` in cuda/orientation.h, and `statistic.orientation`.
        """
        return self._for_host(self.measure_maximised, templates, n_segments, 10)
