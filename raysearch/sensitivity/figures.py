"""The figures of a campaign of injections."""

from itertools import product

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm

from raysearch.record.drawing import ACCENT, SECOND, Figure
from raysearch.record.results import Columns
from raysearch.record.tile_figures import frame, outlines
from raysearch.sensitivity.efficiency import REGIONS


def efficiency_curves(table: list[dict]) -> Figure:
    figure = Figure((14, 3.2), layout="constrained")
    panels = figure.subplots(1, len(REGIONS), sharex=True, sharey=True)
    colours = {"lattice": ACCENT, "swarm": SECOND}.items()
    for (axes, region), (method, colour) in product(zip(panels, REGIONS, strict=True), colours):
        own = [row for row in table if (row["method"], row["region"]) == (method, region)]
        snr, value, low, high = ([r[k] for r in own] for k in ("snr", "efficiency", "low", "high"))
        errors = np.abs(np.subtract([low, high], value))
        axes.errorbar(snr, value, errors, color=colour, marker="o", capsize=3, label=method)
        axes.set(title=region, xlabel="optimal SNR", ylim=(-0.03, 1.03))
    panels[0].set_ylabel("share found")
    panels[0].legend()
    return figure


def volume_map(table: Columns, threshold: str) -> Figure:
    """Each cell's volume is its colour, and the radius of such a sphere is written in it."""
    figure = Figure((12, 4.6), layout="constrained")
    panels, cells = figure.subplots(1, 2, sharey=True), outlines(table)
    titles = {
        "volume": "Measured by the injections",
        "predicted_volume": "Predicted for Gaussian noise",
    }
    volumes = np.concatenate([table[key] for key in titles]) / 1e9
    known = volumes[volumes > 0] if (volumes > 0).any() else np.ones(1)
    norm = LogNorm(known.min() / 2, known.max() * 2)
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        drawn = PolyCollection(list(cells), norm=norm, cmap="Blues", edgecolor="0.8", linewidth=0.4)
        drawn.set_array(np.ma.masked_invalid(table[key] / 1e9))
        axes.add_collection(drawn)
        for cell, volume in zip(cells, table[key], strict=True):
            if np.isfinite(volume):
                radius, middle = (
                    np.cbrt(3 * volume / (4 * np.pi)),
                    np.sqrt(cell.min(axis=0) * cell.max(axis=0)),
                )
                colour = "white" if volume > 0 and norm(volume / 1e9) > 0.6 else "black"
                axes.text(
                    *middle,
                    f"{float(f'{radius:.2g}'):g}",
                    ha="center",
                    va="center",
                    size=8,
                    color=colour,
                )
        frame(axes, cells)
        axes.set_title(title)
        axes.label_outer()
    figure.colorbar(drawn, ax=panels, label="sensitive volume (Gpc³)", pad=0.01)
    figure.suptitle(
        f"Numbers are radii in Mpc of luminosity distance. A source is found at {threshold}.",
        size=10,
    )
    return figure
