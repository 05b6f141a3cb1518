"""Where the cells of a table lie: in each row, a sheared box in (chirp rate, frequency)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysearch.common import Array, ConfigError
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident

ROW = np.dtype(
    [(name, "f4") for name in ("middle", "length", "density", "first", "shear", "rate")]
    + [(name, "f4") for name in ("layer_scale", "top_f", "top_fdot")]
    + [(name, "i4") for name in ("cells", "layers", "start")]
)  # `Row` in cuda/table.h
VECTOR = 16  # a layer holds a whole number of the widest vectors
CELL_BYTES = 16
MOST_CELLS = 250_000_000  # 4 GB
DOPPLER = 1.03e-4  # LISA's top speed over c
ROEMER = 510.0  # s: its greatest distance from the barycentre


@dataclass(frozen=True)
class Resolution:
    cells_per_bin: float  # in frequency. The worst loss of Υ is 0.05% at 4 and 0.8% at 2
    chirp_step: float  # of fdot T² between layers. The worst loss is 1.4% times its square
    knot_spacing: float  # s
    margin: float = 0.75  # bins beyond the footprint

    @cached_property
    def bend(self) -> float:
        """Of `Table` in cuda/table.h."""
        return float(2 * (1 - np.sinc(1 / self.cells_per_bin)))


def lay_out(
    resident: Resident, footprint: Footprint, edges: Array, resolution: Resolution
) -> Array:
    """One `ROW` between each pair of `edges`, in tranches, until the last track leaves the band."""
    device = resident.device
    rows = device.empty((len(edges) - 1, ROW.itemsize // 4), np.int32)
    device.launch(
        "lay_out_rows",
        len(rows),
        edges=device.upload(edges, np.int32),
        corners=device.upload(footprint.corners, float),
        n_masses=footprint.corners.shape[0],
        n_corners=footprint.corners.shape[1],
        tranche=resident.tranches.length,
        f_max=resident.tranches.f_max,
        cells_per_bin=resolution.cells_per_bin,
        chirp_step=resolution.chirp_step,
        margin=resolution.margin,
        rows=rows,
    )
    layout = device.download(rows).view(ROW)[:, 0]
    return layout[: np.count_nonzero(layout["layers"])]


def allot_cells(layout: Array) -> int:
    """Give each row its start in one array of cells, and return the size of that."""
    sizes = layout["cells"].astype(float) * layout["layers"]
    ends = sizes.cumsum()
    if ends[-1] > MOST_CELLS or sizes.max() > 2**24:  # a row is indexed in float32
        raise ConfigError(
            f"these templates need a table of {ends[-1] * CELL_BYTES / 1e9:.0f} GB; "
            "use smaller tiles (tiles.chirp_mass_step, tiles.f_in_steps) or the fresnel kernel"
        )
    layout["start"] = ends - sizes
    return int(ends[-1])
