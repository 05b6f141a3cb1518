"""The report's figures, each drawn from `Results` alone."""

import io
from typing import Any

import numpy as np
import scipy
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure as BareFigure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from scipy import ndimage

from raysearch.common import Array
from raysearch.inference.detection import DETECTION
from raysearch.inference.false_alarm import Gumbel, PowerLaw
from raysearch.physics.constants import DAY
from raysearch.record.results import BOUNDS, Columns, Results, rows
from raysearch.record.verdicts import may_be_real, split
from raysearch.search.tiles import NEARLY_CIRCULAR

ACCENT, SECOND, GREY = "#d55e00", "#0072b2", "#666666"
LABEL = np.array([0.13, 0.035])  # the room that a name needs, as shares of the spectrogram
MOST_DRAWN = 40  # candidates with figures of their own; the rest are in the table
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


class Figure(BareFigure):
    def _repr_png_(self) -> bytes:
        """A notebook then shows it, although pyplot does not know of it."""
        return png(self)


def png(figure: BareFigure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _plain_log(axis: Any, low: float, high: float) -> None:
    wide = high > 4 * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6))
    axis.set_major_formatter(ScalarFormatter(useOffset=False))
    axis.set_minor_formatter(NullFormatter())


def _plausible(results: Results) -> list[dict[str, Any]]:
    return [row for row in rows(results.candidates) if may_be_real(row, results.config)]


def _draw_tracks(axes: Any, results: Results, names: list[str]) -> None:
    """The loudest first, each named at the earliest point where there is room."""
    taken = np.empty((0, 2))
    for name in names:
        detail = results.details[name]
        track = np.column_stack([detail["time"] / DAY, 1e3 * detail["frequency"]])
        axes.plot(*track.T, color=ACCENT, lw=1.3)
        places = (axes.transScale + axes.transLimits).transform(track)
        crowding = (np.abs(places[:, None] - taken) < LABEL).all(axis=2).sum(axis=1)
        best = np.argmin(np.where((places + LABEL <= 1).all(axis=1), crowding, np.inf))
        taken = np.vstack([taken, places[best]])
        axes.plot(*track[best], "o", color="black", ms=3, clip_on=False, zorder=3)
        axes.annotate(name, track[best], (4, 3), textcoords="offset points", fontsize=7)


def spectrogram(results: Results, tracks: list[str]) -> Figure:
    figure = Figure((11, 4.6), layout="constrained")
    image, strip = figure.subplots(2, sharex=True, height_ratios=[18, 1])
    days, millihertz = results.data["time"] / DAY, 1e3 * results.data["frequency"]
    power = results.data["spectrogram"].T
    mesh = image.pcolormesh(days, millihertz, power, vmin=0, vmax=2, cmap="Blues")
    image.set(yscale="log", ylabel="frequency (mHz)", ylim=millihertz[[0, -1]], xlim=days[[0, -1]])
    _draw_tracks(image, results, tracks)
    _plain_log(image.yaxis, *millihertz[[0, -1]])
    figure.colorbar(mesh, ax=[image, strip], label="whitened power of A and E", pad=0.01)
    gaps = [(begin / DAY, (end - begin) / DAY) for begin, end in results.data["gaps"]]
    strip.broken_barh(gaps, (0, 1), color="black", linewidth=0.1)
    strip.set(yticks=[0.5], yticklabels=["gaps"], ylim=(0, 1), xlabel="days")
    return figure


def spectrum(results: Results) -> Figure:
    figure = Figure((11, 3.6), layout="constrained")
    axes, edges = figure.subplots(), 1e3 * results.data["spectrum_edges"]
    for name, colour in (("before", GREY), ("after", SECOND)):
        axes.stairs(
            results.data[f"spectrum_{name}"], edges, baseline=None, color=colour, label=name
        )
    axes.set(xscale="log", yscale="log", xlim=edges[[0, -1]], xlabel="frequency (mHz)")
    axes.set_ylabel("power of A and E over the model's")
    _plain_log(axes.xaxis, *edges[[0, -1]])
    axes.legend(title="Subtraction")
    return figure


def _boxes(table: Columns) -> Array:
    m0, m1, f0, f1 = (table[key] for key in BOUNDS)
    return np.array([[f0, m0], [f1, m0], [f1, m1], [f0, m1]]).transpose(2, 0, 1) * [1e3, 1]


def _frame(axes: Any, boxes: Array) -> None:
    low, high = boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))
    axes.set(xscale="log", yscale="log", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel="initial frequency (mHz)", ylabel="chirp mass (M☉)")
    _plain_log(axes.xaxis, *axes.get_xlim())
    _plain_log(axes.yaxis, *axes.get_ylim())


def _draw_tiles(axes: Any, results: Results, own: Array, top: float) -> PolyCollection:
    tiles = {key: column[own] for key, column in results.tiles.items()}
    boxes, done = _boxes(tiles), np.isfinite(tiles["upsilon"])
    cells = PolyCollection([*boxes[done]], norm=LogNorm(40, top), edgecolor="face", linewidth=0.2)
    cells.set_array(np.maximum(tiles["upsilon"][done], 1))
    axes.add_collection(cells)
    for label, colour, part in (
        ("failed", "red", boxes[~done]),
        ("left out", "0.85", _boxes(results.left_out)),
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
    _frame(axes, boxes)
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
    _plain_log(bar.ax.yaxis, 40, top)
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(loc="lower left", facecolor="0.8")
    return figure


def galaxy_loss(results: Results) -> Figure:
    """What the Galaxy's lines cost in each tile."""
    figure = Figure((11, 4), layout="constrained")
    axes, boxes = figure.subplots(), _boxes(results.tiles)
    cells = PolyCollection([*boxes], cmap="Oranges", norm=PowerNorm(0.5, 0, 100), edgecolor="face")
    cells.set_array(100 * results.tiles["galaxy_loss"])
    axes.add_collection(cells)
    _frame(axes, boxes)
    figure.colorbar(cells, ax=axes, label="Υ₁ lost (%)", pad=0.01, ticks=[0, 2, 5, 10, 20, 50, 100])
    return figure


def rank_counts(results: Results) -> Figure:
    """From the lowest rank listed, or 50 false alarms, to one false alarm in 10⁴ searches."""
    figure = Figure((11, 4), layout="constrained")
    axes, ranks = figure.subplots(), np.sort(results.candidates["log_odds"])
    x, expected = results.data["log_odds"], results.data["false_alarms"]
    lowest, low, detected, high = np.interp([-50, -0.1, np.log1p(-DETECTION), -1e-4], -expected, x)
    low = max(ranks.min(initial=low), lowest) - 0.5
    ranks = ranks[ranks > low]
    shown = (x > low - 1) & (x < high + 1)
    x, expected = x[shown], expected[shown]
    least, most = scipy.stats.poisson.ppf([[0.05], [0.95]], expected)
    axes.fill_between(
        x, least, most, color="0.88", lw=0, step="mid", label="90% of searches of noise"
    )
    axes.plot(x, expected, color=GREY, label="expected of Gaussian noise")
    if len(weights := results.data.get("surrogate_weight", ())):
        kinds = {
            "log_odds": ("-", "surrogates"),
            "gaussian_log_odds": (":", "surrogates, if ranked as in Gaussian noise"),
        }
        for key, (style, label) in kinds.items():
            own = results.data[f"surrogate_{key}"]
            above = weights @ (own[:, None] >= x)
            axes.step(x, above, where="post", color="black", lw=1, ls=style, label=label)
    steps = np.r_[low, ranks], len(ranks) - np.arange(len(ranks) + 1)
    axes.step(*steps, where="post", color=ACCENT, label="candidates")
    axes.axvline(detected, color=SECOND, ls="--", label=f"false-alarm probability {DETECTION:.0%}")
    axes.set(yscale="log", xlim=(low, high), ylim=(1e-3, 3 * max(len(ranks), expected.max())))
    axes.set(xlabel="rank (ln odds)", ylabel="number at or above this rank")
    axes.legend(fontsize=8, loc="lower left")
    return figure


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
    _plain_log(axes.xaxis, x[0], x[-1])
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


def data_figures(results: Results, tracks: list[str]) -> dict[str, Figure]:
    drawn = {"spectrogram": spectrogram(results, tracks)}
    if "spectrum_edges" in results.data:
        drawn["spectrum"] = spectrum(results)
    return drawn


def search_figures(results: Results) -> dict[str, Figure]:
    drawn = data_figures(results, [candidate["name"] for candidate in _plausible(results)])
    drawn["tiles"] = tile_map(results)
    if (results.tiles["galaxy_loss"] > 0).any():
        drawn["galaxy_loss"] = galaxy_loss(results)
    if "log_odds" in results.data:
        drawn["ranks"] = rank_counts(results)
    for candidate in _plausible(results)[:MOST_DRAWN]:
        name = candidate["name"]
        truth = next((s for s in rows(results.sources) if s["candidate"] == name), None)
        drawn[name] = candidate_panels(results.details[name], candidate, truth)
        if name in results.posteriors:
            drawn[f"{name}_corner"] = corner(results.posteriors[name], truth)
    return drawn
