"""The figures of one candidate: its sky map, background, accumulation of SNR and posterior."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from raysearch.inference.false_alarm import Gumbel, PowerLaw
from raysearch.physics.constants import DAY
from raysearch.record.drawing import ACCENT, GREY, SECOND, Figure, plain_log
from raysearch.record.results import Columns

CORNER = {
    "chirp_mass": "chirp mass (M☉)",
    "time_to_merger": "merger (s)",
    "longitude": "longitude (rad)",
    "latitude": "latitude (rad)",
    "mass_ratio": "mass ratio",
    "spin": "spin",
    "eccentricity": "eccentricity",
    "distance": "distance (Mpc)",
}


def _sky(axes: Any, detail: Columns, part: str, candidate: dict, truth: dict | None) -> None:
    lon, lat = (np.degrees(detail[f"{part}_{name}"]) for name in ("longitude", "latitude"))
    mesh = axes.pcolormesh(lon, lat, detail[f"{part}_upsilon"], vmin=0, vmax=candidate["upsilon"])
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    for point, label, marker in ((candidate, "fit", "o"), (truth, "truth", "+")):
        if point:
            x = (np.degrees(point["longitude"]) - lon.mean() + 180) % 360 - 180 + lon.mean()
            y = np.degrees(point["latitude"])
            axes.plot(x, y, marker, color=ACCENT, mfc="none", ms=11, label=label)
    axes.set(xlabel="ecliptic longitude (°)", ylabel="latitude (°)", **limits)
    axes.set_title("Υ₁ over the sky" if part == "sky" else "Close-up")
    if part == "zoom":
        axes.figure.colorbar(mesh, ax=axes, label="Υ₁")
        axes.legend(loc="upper right", fontsize=8)


def _background(axes: Any, detail: Columns, candidate: dict) -> None:
    maxima = np.sort(detail["background"][np.isfinite(detail["background"])])
    axes.set(title="Background of the tile", xlabel="Υ₁", ylabel="chance of noise above Υ₁")
    if np.isnan(candidate["fap_gumbel"]):
        axes.text(0.5, 0.5, candidate["fap_note"], ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    x = np.geomspace(0.9 * maxima[0], 1.1 * max(candidate["upsilon"], maxima[-1]), 300)
    gumbel = Gumbel(candidate["gumbel_location"], candidate["gumbel_scale"])
    power_law = PowerLaw(candidate["power_law_index"], candidate["power_law_cut"], maxima)
    fits = {"Gumbel": (gumbel, SECOND), "power law": (power_law, GREY)}
    for label, (fit, colour) in fits.items():
        axes.plot(x, np.maximum(fit.probability(x), 1e-300), color=colour, label=label)  # type: ignore[attr-defined]
    share = 1 - np.arange(len(maxima)) / len(maxima)
    axes.plot(maxima, share, ".", color="black", ms=4, label=f"{len(maxima)} realisations")
    axes.axvline(candidate["upsilon"], color=ACCENT, label="candidate")
    floor = np.clip(candidate["fap_power_law"] / 30, 1e-10, 0.1 / len(maxima))
    axes.set(xscale="log", yscale="log", ylim=(floor, 2))
    plain_log(axes.xaxis, x[0], x[-1])
    axes.legend(fontsize=8, loc="lower left")


def candidate_panels(detail: Columns, candidate: dict, truth: dict | None) -> Figure:
    figure = Figure((11, 6.6))
    figure.subplots_adjust(0.075, 0.08, 0.98, 0.95, 0.2, 0.36)
    (whole, close), (background, growth) = figure.subplots(2, 2)
    _sky(whole, detail, "sky", candidate, truth)
    _sky(close, detail, "zoom", candidate, truth)
    _background(background, detail, candidate)
    days = detail["time"] / DAY
    growth.plot(days, detail["upsilon_so_far"], color=ACCENT, label="measured")
    growth.plot(days, detail["upsilon_expected"], "--", color=GREY, label="predicted")
    growth.set(title="SNR accumulation", xlabel="days", ylabel="Υ₁ so far")
    growth.legend(fontsize=8)
    return figure


def corner(samples: Columns, truth: dict | None) -> Figure:
    """Histograms, and contours that hold 50% and 90% of the samples."""
    names = [name for name in CORNER if name in samples and np.ptp(samples[name]) > 0]
    figure = Figure((11, 11))
    figure.subplots_adjust(0.1, 0.1, 0.99, 0.99, 0.06, 0.06)
    grid = figure.add_gridspec(len(names), len(names))
    zero = dict.fromkeys(names, 0.0)
    zero["time_to_merger"] = np.round(np.median(samples["time_to_merger"]))
    labels = CORNER | {"time_to_merger": f"merger (s)\n− {zero['time_to_merger']:.0f}"}
    values = {name: samples[name] - zero[name] for name in names}
    for i, y in enumerate(names):
        for j, x in enumerate(names[: i + 1]):
            axes = figure.add_subplot(grid[i, j], xlim=(values[x].min(), values[x].max()))
            if i == j:
                axes.hist(values[x], 30, histtype="step", color=SECOND)
            else:
                counts, across, up = np.histogram2d(values[x], values[y], 30)
                density = ndimage.gaussian_filter(counts.T, 1)
                ranked = np.sort(density.ravel())[::-1]
                levels = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), [0.9, 0.5])]
                axes.contourf(
                    density, [levels[0], levels[1] * (1 + 1e-9), np.inf], colors=["#b3d5e8", SECOND],
                    extent=(*across[[0, -1]], *up[[0, -1]]),
                )  # fmt: skip
                if truth and y in truth:
                    axes.axhline(truth[y] - zero[y], color=ACCENT, lw=0.8)
            if truth and x in truth:
                axes.axvline(truth[x] - zero[x], color=ACCENT, lw=0.8)
            for axis, name, shown in (
                (axes.xaxis, x, i == len(names) - 1),
                (axes.yaxis, y, j == 0 < i),
            ):
                axis.set_ticks([]) if not shown else axis.set_major_locator(MaxNLocator(3))
                axis.set_label_text(labels[name] if shown else "", fontsize=8)
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.tick_params(labelsize=7, labelrotation=45)
    return figure
