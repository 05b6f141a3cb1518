"""Υ on a device: the paper's fused Fresnel kernel, and the table kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.families.template import named
from raysearch.physics.constants import DAY
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.layout import Layout, Resolution, blocks_between, lay_out
from raysearch.statistic.resident import Resident
from raysearch.statistic.taps import fresnel_taps

FINE = Resolution(cells_per_bin=4, chirp_step=0.5, knot_spacing=9 * DAY)
ROUGH = Resolution(cells_per_bin=3, chirp_step=0.8, knot_spacing=9 * DAY)
COARSE = Resolution(
    cells_per_bin=3, chirp_step=1.5, knot_spacing=18 * DAY, knot_slack=2, shared_from=6
)
SUMS = 10  # numbers that Υ at the best orientation comes with: see `Table.maximised`
SORT_ABOVE = 512  # templates: more are ordered by lifetime, so that a table stays in cache
LOOKUPS_PER_CELL = 2  # a table repays its making if each cell is read so often
MOST_PASSING_CELLS = 8_000_000  # 128 MB: of a table that is made for a single batch

Measure = Callable[[Buffer, int], Buffer]
"""From (n, 9) templates and a number of segments to (n, k) values, with Υ first."""


class CompiledStatistic:
    """A footprint cut into rows of time, with what every Υ kernel needs to cross them."""

    kernel: str
    arguments: dict[str, Any]

    def __init__(self, resident: Resident, layout: Layout, edges: Array | None = None) -> None:
        """`edges` are those of the layout, in tranches. By default each row is one tranche."""
        self.resident, self.device, self.layout = resident, resident.device, layout
        self.n_rows = len(layout.rows)
        self.edges = None if edges is None else edges[: self.n_rows + 1]
        tranches = self.n_rows if self.edges is None else int(self.edges[-1])
        self.duration = tranches * resident.tranches.length
        self.knots: dict[str, Any] = {"knots": layout.knots, "n_knots": len(layout.knots)}
        self.knots |= resident.mixing

    def walking(self, n: int, n_segments: int) -> dict[str, Any]:
        """What a Υ kernel takes for n templates, but for those and its output."""
        # Threads share a template's time while the device has room, until each has one stretch.
        team, most = 1, min(constant("WALKING_THREADS"), self.knots["n_knots"] - 1)
        while 2 * n * team <= self.device.width and team < most:
            team *= 2
        tranches = self.resident.tranches
        return {
            "team": team,
            "tranche": tranches.length,
            "f_max": tranches.f_max,
            "n_segments": n_segments,
            **self.knots,
            **self.arguments,
        }

    def _walk(
        self, kernel: str, templates: Buffer, n_segments: int, outputs: int, **more: Any
    ) -> Buffer:
        n = len(templates)
        arguments, out = self.walking(n, n_segments), self.device.empty((n, outputs), np.float32)
        self.device.launch(kernel, n, templates=templates, out=out, **arguments, **more)
        return out

    def measure(self, templates: Buffer, n_segments: int) -> Buffer:
        """`upsilon` as a `Measure`."""
        return self._walk(self.kernel, templates, n_segments, 1)

    def _for_host(self, measure: Measure, templates: Array, n_segments: int, outputs: int) -> Array:
        order, out = np.arange(len(templates)), np.empty((len(templates), outputs), np.float32)
        if len(templates) > SORT_ABOVE:
            order = by_lifetime(templates)

        def batch(part: range) -> None:
            own = order[part.start : part.stop]
            uploaded = self.device.upload(templates[own], float)
            out[own] = self.device.download(measure(uploaded, n_segments))

        self.device.in_batches(batch, range(len(templates)))
        return out

    def upsilon(self, templates: Array, n_segments: int) -> Array:
        return self._for_host(self.measure, templates, n_segments, 1)[:, 0]


def by_lifetime(templates: Array) -> Array:
    """An order in which neighbours read nearby cells, and end their segments at the same times."""
    p = named(templates)
    return np.argsort(newtonian_lifetime(p.chirp_mass, p.f_in))


class FresnelStatistic(CompiledStatistic):
    """The paper's kernel: the sum over bins is made afresh for each template and tranche."""

    kernel = "upsilon_fresnel"

    def __init__(self, resident: Resident, footprint: Footprint) -> None:
        super().__init__(resident, lay_out(resident, footprint, resident.edges, FINE))
        self.arguments = resident.arguments


class Table(CompiledStatistic):
    """The sum over bins, tabulated for a footprint. Outside it the data count as absent.

    `Table.of` gives a row to each tranche, which makes the `fast` kernel, and `with_blocks` speeds
    that up for many templates. `of_blocks` and `along` replace those rows by blocks of days.
    """

    kernel = "upsilon_table"
    blocks: dict[str, Any] | None = None  # kernel arguments for the short blocks of `with_blocks`
    ends_early = False  # whether it is known to end well before any of its tracks merges

    def __init__(
        self, resident: Resident, layout: Layout, resolution: Resolution, edges: Array | None = None
    ) -> None:
        super().__init__(resident, layout, edges)
        layout.require_room()
        self.resolution = resolution
        # Bounds on a cell, so that nothing overflows: a chirp adds at most 21 bins in quadrature.
        growth = 1 if self.edges is None else _growth(self.edges)
        self.gain_unit = 1.05 * resident.peaks[1] * growth
        self.arguments = {
            "rows": layout.rows,
            "cells": self.device.empty((layout.cells, 4), np.int32),
            "value_step": 6.5 * resident.peaks[0] * growth / 32000,
            "bend": resolution.bend,
        }

    def _fill(self, kernel: str, items: int, **source: Any) -> "Table":
        self.device.launch(
            kernel,
            items,
            rows=self.arguments["rows"],
            n_rows=self.n_rows,
            tranche=self.resident.tranches.length,
            value_step=self.arguments["value_step"],
            out=self.arguments["cells"],
            **source,
        )
        return self

    def _tabulate(self) -> "Table":
        data, per_bin = self.resident.arguments, self.resolution.cells_per_bin
        (taps,) = self.device.constants(fresnel_taps, per_bin, data["width"])
        own = {"taps": taps, "cells_per_bin": per_bin, "gain_unit": self.gain_unit}
        return self._fill("tabulate", self.layout.cells, **own, **data)

    @classmethod
    def of(cls, resident: Resident, footprint: Footprint, resolution: Resolution = FINE) -> "Table":
        layout = lay_out(resident, footprint, resident.edges, resolution)
        return cls(resident, layout, resolution)._tabulate()

    @classmethod
    def with_blocks(cls, resident: Resident, footprint: Footprint) -> "Table":
        """A table of tranches that also holds short blocks of them, for as long as the chirps allow.

        `upsilon` crosses a block in one step unless a segment ends within it. See cuda/correlators.h.
        """
        device = resident.device
        layout = lay_out(resident, footprint, resident.edges, FINE, wants_blocks=True)
        table = cls(resident, layout, FINE)
        knots = device.download(layout.knots)[:, 1].astype(int)
        edges = blocks_between(knots, device.download(layout.short_edges))
        if len(edges) == 1:
            return table._tabulate()
        table.gain_unit *= _growth(edges)  # the kernel needs one unit for both tables
        blocks = table._merged(footprint, edges, FINE)
        first_blocks = blocks.parts(knots[knots <= edges[-1]])
        table.blocks = blocks._as_blocks(first_blocks, len(first_blocks) - 1)
        return table

    def _as_blocks(self, first_blocks: Buffer, covered: int) -> dict[str, Any]:
        return {
            "block_rows": self.arguments["rows"],
            "block_cells": self.arguments["cells"],
            "block_step": self.arguments["value_step"],
            "first_blocks": first_blocks,
            "covered": covered,
        }

    def measure(self, templates: Buffer, n_segments: int) -> Buffer:
        blocks = self.blocks or self._as_blocks(self.resident.edges, covered=0)
        return self._walk(self.kernel, templates, n_segments, 1, **blocks)

    @classmethod
    def of_blocks(
        cls, resident: Resident, footprint: Footprint, edges: Array, first: Resolution = ROUGH
    ) -> "Table":
        """With rows between `edges`, which are counted in tranches and end well before any merger.

        `first` is the resolution of the table of tranches that it is merged from.
        """
        layout = lay_out(resident, footprint, resident.edges.first(int(edges[-1]) + 1), first)
        blocks = cls(resident, layout, first)._merged(footprint, edges, COARSE)
        blocks.ends_early = True
        return blocks

    @classmethod
    def along(cls, resident: Resident, template: Array, resolution: Resolution) -> "Table":
        """A few bins around one track, in blocks so short that they lose next to nothing."""
        footprint = Footprint.around(template)
        layout = lay_out(resident, footprint, resident.edges, resolution, wants_blocks=True)
        edges = resident.device.download(layout.short_edges)
        return cls(resident, layout, resolution)._merged(footprint, edges, resolution)

    def _merged(self, footprint: Footprint, edges: Array, resolution: Resolution) -> "Table":
        """Fills this table of tranches, and gives one of blocks."""
        if edges[-1] > self.n_rows:
            raise ValueError("the blocks go on after the tracks have left the band")
        parts = self.device.upload(edges, np.int32)
        layout = lay_out(self.resident, footprint, parts, resolution)
        table = Table(self.resident, layout, resolution, edges)
        self._tabulate()  # only now, since laying out a table waits for the device
        return table._fill(
            "merge_rows",
            layout.cells // constant("SHARED"),
            shared_from=resolution.shared_from,
            parts=parts,
            short_rows=self.arguments["rows"],
            short_cells=self.arguments["cells"],
            short_step=self.arguments["value_step"],
            bend=self.arguments["bend"],
            gain_unit=table.gain_unit / self.gain_unit,
        )

    def parts(self, edges: Array) -> Buffer:
        """The blocks that begin at these edges."""
        assert self.edges is not None
        rows = self.edges.searchsorted(edges)
        if (self.edges.take(rows, mode="clip") != edges).any():
            raise ValueError("a segment must consist of whole blocks")
        return self.device.upload(rows, np.int32)

    def measure_maximised(self, templates: Buffer, n_segments: int) -> Buffer:
        """`maximised` as a `Measure`."""
        return self._walk("upsilon_maximised", templates, n_segments, SUMS)

    def maximised(self, templates: Array, n_segments: int) -> Array:
        """(n, 10): Υ at the best inclination and polarisation, then the sums that give them.

        See `BestOrientation` in cuda/orientation.h, and `statistic.orientation`.
        """
        return self._for_host(self.measure_maximised, templates, n_segments, SUMS)


def _growth(edges: Array) -> float:
    """How many times larger than a tranche's the gain and the value of a block can be."""
    return int((edges[1:] - edges[:-1]).max()) ** 0.5


def quickest_for(count: int, resident: Resident, footprint: Footprint) -> CompiledStatistic:
    """For so many templates: a table if it is small enough to repay its making, else the paper's kernel."""
    layout = lay_out(resident, footprint, resident.edges, FINE)
    if layout.cells < min(count * len(layout.rows) / LOOKUPS_PER_CELL, MOST_PASSING_CELLS):
        return Table(resident, layout, FINE)._tabulate()
    return FresnelStatistic(resident, footprint)
