"""Maps over chirp mass and initial frequency."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, PowerNorm

from raysearch.common import Array
from raysearch.physics.newtonian import frequency_with_lifetime
from raysearch.record.drawing import ACCENT, Figure, plain_log
from raysearch.record.results import BOUNDS, LIVES, Columns, Results, rows
from raysearch.record.verdicts import split
from raysearch.search.tiles import NEARLY_CIRCULAR

EDGE_POINTS = 12  # along each long side of a strip


def outlines(table: Columns) -> Array:
    """(tile, corner, 2): in mHz and M☉. A tile with lifetimes is a strip of its rectangle."""
    m0, m1, f0, f1 = (table[key][:, None] for key in BOUNDS)
    masses = m0 * (m1 / m0) ** np.linspace(0, 1, EDGE_POINTS)
    shortest, longest = (table.get(key, np.array([np.nan]))[:, None] for key in LIVES)
    # fmax and fmin pass over the NaN of a whole rectangle.
    low = np.minimum(np.fmax(frequency_with_lifetime(masses, longest), f0), f1)
    high = np.maximum(np.fmin(frequency_with_lifetime(masses, shortest), f1), f0)
    return np.stack(
        [1e3 * np.hstack([high, low[:, ::-1]]), np.hstack([masses, masses[:, ::-1]])], axis=-1
    )


def frame(axes: Any, boxes: Array) -> None:
    low, high = boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))
    axes.set(xscale="log", yscale="log", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel="initial frequency (mHz)", ylabel="chirp mass (M☉)")
    plain_log(axes.xaxis, *axes.get_xlim())
    plain_log(axes.yaxis, *axes.get_ylim())


def _draw_tiles(axes: Any, results: Results, own: Array, top: float) -> PolyCollection:
    tiles = {key: column[own] for key, column in results.tiles.items()}
    boxes, done = outlines(tiles), np.isfinite(tiles["upsilon"])
    cells = PolyCollection([*boxes[done]], norm=LogNorm(40, top), edgecolor="face", linewidth=0.2)
    cells.set_array(np.maximum(tiles["upsilon"][done], 1))
    axes.add_collection(cells)
    for label, colour, part in (
        ("failed", "red", boxes[~done]),
        ("left out", "0.85", outlines(results.left_out)),
    ):
        if len(part):
            axes.add_collection(PolyCollection(list(part), facecolor=colour, label=label))
    if len(crowded := boxes[tiles["crowded"]]):
        style: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "white",
            "hatch": "//",
            "linewidth": 0,
        }
        axes.add_collection(PolyCollection(list(crowded), label="crowded", **style))
    detections, others = split(rows(results.candidates))
    for marked, label, marker, size in (
        (detections, "detection", "o", 11),
        (others, "other candidate", "o", 4),
        (rows(results.sources), "known source", "+", 6),
    ):
        if marked:
            x, y = np.transpose([(1e3 * row["f_in"], row["chirp_mass"]) for row in marked])
            axes.plot(x, y, marker, ms=size, color=ACCENT, mfc="none", label=label)
    frame(axes, boxes)
    return cells


def tile_map(results: Results) -> Figure:
    """The nearly circular tiles, and below them the eccentric ones."""
    eccentric, upsilon = results.tiles["eccentric"], results.tiles["upsilon"]
    kinds, top = np.unique(eccentric), upsilon[np.isfinite(upsilon)].max(initial=135)
    figure = Figure((11, 1.5 + 3.5 * len(kinds)), layout="constrained")
    panels = figure.subplots(len(kinds), squeeze=False)[:, 0]
    for axes, kind in zip(panels, kinds, strict=True):
        cells = _draw_tiles(axes, results, eccentric == kind, top)
        if eccentric.any():
            axes.set_title(f"eccentricity {'above' if kind else 'up to'} {NEARLY_CIRCULAR:g}")
    bar = figure.colorbar(cells, ax=panels, label="highest Υ₁ in the tile", pad=0.01)
    plain_log(bar.ax.yaxis, 40, top)
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(loc="lower left", facecolor="0.8")
    return figure


def galaxy_loss(results: Results) -> Figure:
    """What the Galaxy's lines cost in each tile."""
    figure = Figure((11, 4), layout="constrained")
    axes, boxes = figure.subplots(), outlines(results.tiles)
    cells = PolyCollection([*boxes], cmap="Oranges", norm=PowerNorm(0.5, 0, 100), edgecolor="face")
    cells.set_array(100 * results.tiles["galaxy_loss"])
    axes.add_collection(cells)
    frame(axes, boxes)
    figure.colorbar(cells, ax=axes, label="Υ₁ lost (%)", pad=0.01, ticks=[0, 2, 5, 10, 20, 50, 100])
    return figure
