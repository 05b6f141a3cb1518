"""Υ on a device: the paper's fused Fresnel kernel, and the table kernel."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.data.tranches import PAPER_BINS, Tranches
from raysearch.physics.constants import DAY
from raysearch.physics.waveform import newtonian_lifetime
from raysearch.statistic.device import Device
from raysearch.statistic.footprint import Footprint, Reach
from raysearch.statistic.knots import place_knots
from raysearch.statistic.layout import Resolution, cell_count, lay_out

FINE = Resolution(cells_per_bin=4, chirp_step=0.5, knot_spacing=9 * DAY)
COARSE = Resolution(cells_per_bin=3, chirp_step=1.5, knot_spacing=18 * DAY)
WIDE_BINS = 61  # they hold 99.7% of the SNR², and the paper's 21 hold 99%
SORT_ABOVE = 1 << 17  # cells: a larger table leaves the cache, and templates are sorted for it


def track_phases(device: Device, templates: DeviceArray, spans: Array, shares: Array) -> Array:
    """(template, share): the phase in cycles, up to a constant, at shares of each one's span."""
    out = device.xp.empty((len(spans), len(shares)))
    device.launch(
        "track_phases",
        len(out),
        templates=templates,
        spans=device.upload(spans, float),
        shares=device.upload(shares),
        n_shares=len(shares),
        out=out,
    )
    return device.download(out)


class Resident:
    """Tranches held on a device."""

    def __init__(self, device: Device, tranches: Tranches) -> None:
        self.device, self.tranches = device, tranches
        self.arguments = {
            "bins": device.upload(tranches.spectra.view(np.float32)),
            "gains": device.upload(tranches.gain),
            "n_bins": tranches.gain.shape[1],
            "first_bin": tranches.first_bin,
            "width": PAPER_BINS,
        }

    def widened(self) -> "Resident":
        """The same arrays, summed over WIDE_BINS."""
        wide = copy(self)
        wide.arguments = self.arguments | {"width": WIDE_BINS}
        return wide

    def tranche_edges(self, seconds: float) -> Array:
        count = min(int(np.ceil(seconds / self.tranches.length)), len(self.tranches.gain))
        return np.arange(max(count, 1) + 1)


@dataclass(frozen=True, eq=False)
class _Rows:
    """A footprint cut into rows of time, with what every Υ kernel needs to cross them."""

    resident: Resident
    footprint: Footprint
    edges: Array  # in tranches
    resolution: Resolution

    @cached_property
    def reach(self) -> Reach:
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return self.footprint.at(middles * self.resident.tranches.length)

    @cached_property
    def _observation(self) -> dict[str, Any]:
        tranches = self.resident.tranches
        knots = place_knots(tranches, self.edges, self.reach, self.resolution.knot_spacing)
        return {
            "knots": self.resident.device.upload(knots, np.float32),
            "n_knots": len(knots),
            "tranche": tranches.length,
            "f_max": tranches.f_max,
        }

    def walk(
        self, kernel: str, templates: DeviceArray, n_segments: int, outputs: int, data: dict
    ) -> DeviceArray:
        device = self.resident.device
        out = device.xp.empty((len(templates), outputs), np.float32)
        device.launch(
            kernel,
            len(templates),
            templates=device.xp.ascontiguousarray(templates),
            n_segments=n_segments,
            out=out,
            **self._observation,
            **data,
        )
        return out


class FresnelStatistic:
    """The paper's kernel: the sum over bins is made afresh for each template and tranche."""

    def __init__(self, resident: Resident, footprint: Footprint) -> None:
        self._rows = _Rows(resident, footprint, resident.tranche_edges(footprint.end), FINE)

    def upsilon(self, templates: DeviceArray, n_segments: int) -> DeviceArray:
        data = self._rows.resident.arguments
        return self._rows.walk("upsilon_fresnel", templates, n_segments, 1, data)[:, 0]


class Table:
    """The sum over bins, tabulated for a footprint. Outside it the data count as absent.

    `Table.of` gives a row to each tranche, which makes the `fast` kernel; `merged` joins rows
    into blocks of days.
    """

    def __init__(self, rows: _Rows) -> None:
        self._rows, self.resident, self.edges = rows, rows.resident, rows.edges
        self.device, tranches = rows.resident.device, rows.resident.tranches
        self.layout = lay_out(rows.edges, rows.reach, tranches.length, rows.resolution)
        self.size = cell_count(self.layout)
        # Bounds on a cell, so that nothing overflows: a chirp adds at most 21 bins in quadrature.
        growth = float(np.sqrt(self.layout["length"].max()))
        self.gain_unit = 1.05 * tranches.peaks[1] * growth
        self.arguments = {
            "rows": self.device.upload(self.layout.view(np.int32)),
            "cells": self.device.xp.empty((self.size, 4), np.int32),
            "value_step": 6.5 * tranches.peaks[0] * growth / 32000,
            "bend": 2 * (1 - np.sinc(1 / rows.resolution.cells_per_bin)),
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
        edges = resident.tranche_edges(min(footprint.end, until))
        table = cls(_Rows(resident, footprint, edges, resolution))
        return table._fill("tabulate", gain_unit=table.gain_unit, **resident.arguments)

    def merged(self, edges: Array, resolution: Resolution = COARSE) -> "Table":
        """A table with rows between `edges`, which must be among this table's own."""
        table = Table(_Rows(self.resident, self._rows.footprint, edges, resolution))
        return table._fill(
            "merge_rows",
            parts=self.parts(edges),
            short_rows=self.arguments["rows"],
            short_cells=self.arguments["cells"],
            short_step=self.arguments["value_step"],
            bend=self.arguments["bend"],
            gain_unit=table.gain_unit / self.gain_unit,
        )

    def parts(self, edges: Array) -> DeviceArray:
        """The rows that begin at these edges."""
        if not np.isin(edges, self.edges).all():
            raise ValueError("a block must consist of whole rows")
        return self.device.upload(np.searchsorted(self.edges, edges), np.int32)

    @property
    def duration(self) -> float:
        return float(self.edges[-1] * self.resident.tranches.length)

    def upsilon(self, templates: DeviceArray, n_segments: int) -> DeviceArray:
        if self.size < SORT_ABOVE:
            return self._rows.walk("upsilon_table", templates, n_segments, 1, self.arguments)[:, 0]
        xp = self.device.xp
        # f^(-8/3) falls linearly with time, so this orders tracks by their frequency midway.
        fall = self.duration / 2 / newtonian_lifetime(templates[:, 0], 1.0)
        order = xp.argsort(templates[:, 1] ** (-8 / 3) - fall)
        out = xp.empty(len(templates), np.float32)
        out[order] = self._rows.walk(
            "upsilon_table", templates[order], n_segments, 1, self.arguments
        )[:, 0]
        return out

    def maximised(self, templates: DeviceArray, n_segments: int) -> DeviceArray:
        """(n, 10): Υ at the best inclination and polarisation, then the sums that give them.

        See `BestOrientation` in cuda/upsilon.h, and `statistic.orientation`.
        """
        return self._rows.walk("upsilon_maximised", templates, n_segments, 10, self.arguments)
