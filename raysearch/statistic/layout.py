"""Where the cells of a table lie: in each row, a sheared box in (chirp rate, frequency)."""

from dataclasses import dataclass

import numpy as np

from raysearch.arrays import Array
from raysearch.errors import ConfigError
from raysearch.statistic.footprint import Reach, fdot_per_rate

ROW = np.dtype(
    [(name, "f4") for name in ("middle", "length", "density", "first", "shear")]
    + [("rate", "f4"), ("layer_scale", "f4"), ("cells", "i4"), ("layers", "i4"), ("start", "i4")]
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


def lay_out(edges: Array, reach: Reach, tranche: float, resolution: Resolution) -> Array:
    """One `ROW` between each pair of `edges`, which are counted in tranches."""
    seconds = np.diff(edges) * tranche
    top, fdot = reach.top
    slowest = reach.rate_low.min(axis=0)
    span = np.maximum(reach.rate_high.max(axis=0) - slowest, 1e-6 * slowest)
    layers = np.ceil(span * fdot_per_rate(top) * seconds**2 / resolution.chirp_step)
    scale = layers / span
    middle = (reach.f_low + reach.f_high) / 2
    shear = np.where(layers > 1, np.maximum(middle[-1] - middle[0], 0) / layers, 0)

    def layer(rate: Array, slack: float) -> Array:
        return np.clip(np.floor((rate - slowest) * scale + slack), 0, layers - 1)

    # Between two sampled masses, a track is above the lighter one and below the heavier. The
    # slack covers tables merged from this one, whose layers begin elsewhere.
    margin = resolution.margin / seconds + DOPPLER * top + ROEMER * fdot
    low = (reach.f_low[:-1] - shear * layer(reach.rate_high[1:], 0.25)).min(axis=0) - margin
    high = (reach.f_high[1:] - shear * layer(reach.rate_low[:-1], -0.25)).max(axis=0) + margin
    density = resolution.cells_per_bin * seconds
    cells = VECTOR * np.ceil(((high - low) * density + 1) / VECTOR)
    total = np.cumsum(cells * layers)
    if total[-1] > MOST_CELLS or (cells * layers).max() > 2**24:  # a row is indexed in float32
        raise ConfigError(
            f"these templates need a table of {total[-1] * CELL_BYTES / 1e9:.0f} GB; "
            "use smaller tiles (tiles.chirp_mass_step, tiles.f_in_steps) or the fresnel kernel"
        )
    columns = {
        "middle": (edges[:-1] + edges[1:]) / 2,
        "length": np.diff(edges),
        "density": density,
        "first": (low + high) / 2 * density - (cells - 1) / 2,
        "shear": shear * density,
        "rate": slowest,
        "layer_scale": scale,
        "cells": cells,
        "layers": layers,
        "start": total - cells * layers,
    }
    rows = np.empty(len(seconds), ROW)
    for name, column in columns.items():
        rows[name] = column
    return rows


def cell_count(rows: Array) -> int:
    return int(rows["start"][-1]) + int(rows["cells"][-1]) * int(rows["layers"][-1])
