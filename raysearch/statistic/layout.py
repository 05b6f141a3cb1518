"""Where the cells of a table lie: in each row, a sheared box in (chirp rate, frequency)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, ConfigError
from raysearch.device.memory import Buffer
from raysearch.device.signatures import kernels
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident

ROW_WORDS = 12  # of a `Row` in cuda/table.h
FOR_ONE_TEAM = 25_000  # rows times corners: more are laid out sooner by many teams
CELL_BYTES = 16
MOST_CELLS = 250_000_000  # 4 GB
SHORTEST_BLOCK = 2  # tranches


@dataclass(frozen=True)
class Resolution:
    cells_per_bin: int  # in frequency. The worst loss of Υ is 0.05% at 4 and 0.8% at 2
    chirp_step: float  # of fdot T² between layers. The worst loss is 1.4% times its square
    knot_spacing: float  # s
    margin: float = 0.75  # bins beyond the footprint
    knot_slack: float = 1.0  # knots lie so many times as far apart. At 2, Υ loses up to 0.5%
    # Neighbouring cells of a block of n tranches can share their look-ups, which is three times as
    # fast and loses 4 / (n cells_per_bin)² of Υ. They do from this n on.
    shared_from: int = 1 << 30

    @cached_property
    def bend(self) -> float:
        """Of `Table` in cuda/table.h."""
        return float(2 * (1 - np.sinc(1 / self.cells_per_bin)))


class Layout(NamedTuple):
    """Rows of time, until the last track of a footprint leaves the band."""

    rows: Buffer
    knots: Buffer  # the times at which kernels compute the phase and the response in full
    short_edges: Buffer  # of blocks so short that they lose next to nothing, if they were asked for
    cells: int
    has_too_large_row: bool

    def require_room(self) -> None:
        """For a table of its cells."""
        if self.cells > MOST_CELLS or self.has_too_large_row:
            raise ConfigError(
                f"these templates need a table of {self.cells * CELL_BYTES / 1e9:.0f} GB; "
                "use smaller tiles (tiles.chirp_mass_step, tiles.f_in_steps) or the fresnel kernel"
            )


def lay_out(
    resident: Resident,
    footprint: Footprint,
    edges: Buffer,
    resolution: Resolution,
    wants_blocks: bool = False,
) -> Layout:
    """A row between each pair of `edges`, which are counted in tranches."""
    device = resident.device
    count = len(edges) - 1
    n_masses, n_corners, _ = footprint.corners.shape
    rows = device.empty((count, ROW_WORDS), np.int32)
    short_edges = device.empty(count + 1, np.int32)
    knots, totals = device.empty((count + 1, resident.knots.shape[1]), np.float32), device.empty(5)
    is_small = count * n_masses * n_corners <= FOR_ONE_TEAM
    device.launch_in_steps(
        "lay_out_rows",
        2,
        1 if is_small else -(-count // kernels()["lay_out_rows"].threads),
        count=count,
        edges=edges,
        corners=device.upload(footprint.corners, np.float64),
        n_masses=n_masses,
        n_corners=n_corners,
        tranche=resident.tranches.length,
        f_max=resident.tranches.f_max,
        cells_per_bin=resolution.cells_per_bin,
        chirp_step=resolution.chirp_step,
        margin=resolution.margin,
        knot_spacing=resolution.knot_spacing,
        knot_slack=resolution.knot_slack,
        every_knot=resident.knots,
        wants_blocks=wants_blocks,
        work=device.empty(count, np.int32),
        rows=rows,
        knots=knots,
        short_edges=short_edges,
        totals=totals,
    )
    n_rows, cells, too_large, n_knots, n_edges = map(int, device.download(totals).tolist())
    return Layout(
        rows.first(n_rows), knots.first(n_knots), short_edges.first(n_edges), cells, too_large > 0
    )


def blocks_between(knots: Array, short_edges: Array) -> Array:
    """Edges that cut each stretch between knots evenly, into blocks no longer than the short ones.

    They end at the first stretch whose blocks would be too short to save time. All are in tranches.
    """
    counts = np.ceil(np.diff(np.interp(knots, short_edges, np.arange(len(short_edges)))))
    covered = int(np.logical_and.accumulate(np.diff(knots) >= SHORTEST_BLOCK * counts).sum())
    firsts = np.r_[0, counts[:covered].cumsum()]
    return np.interp(np.arange(firsts[-1] + 1), firsts, knots[: covered + 1]).round().astype(int)
