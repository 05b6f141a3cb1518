"""The figures of the data: their spectrogram with the tracks, and their spectrum."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from raysearch.common import Array
from raysearch.physics.constants import DAY
from raysearch.record.drawing import ACCENT, GREY, SECOND, Drawings, Figure, plain_log
from raysearch.record.results import Results

LABEL_HEIGHT = 0.034  # as a share of the panel
NAME_INCHES = 0.16  # a panel grows to give each name this much
FEWEST_CLOSE = 2  # pairs of close tracks, from which there is a close-up


def _spread(wanted: Array) -> Array:
    """The heights nearest to these rising ones that leave room for a name at each, from 0 to 1."""
    steps = min(LABEL_HEIGHT, 1 / len(wanted)) * np.arange(len(wanted))
    return np.clip(optimize.isotonic_regression(wanted - steps).x, 0, 1 - steps[-1]) + steps


def _name_tracks(axes: Any, tracks: dict[str, Array]) -> None:
    """In the right margin, each joined to the end of its track."""
    names = sorted(tracks, key=lambda name: tracks[name][-1, 1])
    ends = (axes.transScale + axes.transLimits).transform([tracks[name][-1] for name in names])
    leader = {
        "arrowstyle": "-",
        "color": GREY,
        "lw": 0.5,
        "relpos": (0, 0.5),
        "shrinkA": 0,
        "shrinkB": 0,
    }
    for name, end, height in zip(names, ends.clip(0, 1), _spread(ends[:, 1]), strict=True):
        axes.plot([end[0], 1], [end[1]] * 2, ":", color=GREY, lw=0.6, transform=axes.transAxes)
        axes.annotate(
            name,
            (1, end[1]),
            (1.05, height),
            "axes fraction",
            arrowprops=leader,
            parse_math=False,
            size=7,
            va="center",
        )


def _draw_power(axes: Any, results: Results, tracks: dict[str, Array], limits: Array) -> None:
    days, millihertz = results.data["time"] / DAY, 1e3 * results.data["frequency"]
    axes.pcolormesh(days, millihertz, results.data["spectrogram"].T, vmin=0, vmax=2, cmap="Blues")
    axes.set(yscale="log", ylabel="frequency (mHz)", ylim=limits, xlim=days[[0, -1]])
    plain_log(axes.yaxis, *limits)
    for track in tracks.values():
        axes.plot(*track.T, color=ACCENT, lw=1)


def _crowd(tracks: dict[str, Array], limits: Array) -> list[str]:
    """The slow tracks that lie so close to a neighbour that the two would merge into one bar."""
    slow = sorted((t[0, 1], name) for name, t in tracks.items() if t[-1, 1] < 1.5 * t[0, 1])
    heights = np.log([f for f, _ in slow]) / np.log(limits[1] / limits[0])
    close = np.flatnonzero(np.diff(heights) < LABEL_HEIGHT / 2)
    return (
        [name for _, name in slow[close[0] : close[-1] + 2]] if len(close) >= FEWEST_CLOSE else []
    )


def spectrogram(results: Results, names: list[str]) -> Figure:
    """With these candidates' tracks. Where they crowd, a second panel is a close-up."""
    details, limits = results.details, 1e3 * results.data["frequency"][[0, -1]]
    tracks = {n: np.c_[details[n]["time"] / DAY, 1e3 * details[n]["frequency"]] for n in names}
    crowd = {name: tracks[name] for name in _crowd(tracks, limits)}
    panels = [(limits, {name: track for name, track in tracks.items() if name not in crowd})]
    if crowd:
        f = np.concatenate([track[:, 1] for track in crowd.values()])
        panels.append((np.array([f.min() / 1.02, f.max() * 1.02]), crowd))
    heights = [max(4.0, NAME_INCHES * len(named)) for _, named in panels]
    figure = Figure((11, sum(heights) + 0.8), layout="constrained")
    *images, strip = figure.subplots(len(panels) + 1, sharex=True, height_ratios=[*heights, 0.22])
    for axes, (own, named) in zip(images, panels, strict=True):
        _draw_power(axes, results, tracks, own)
        if named:
            _name_tracks(axes, named)
    if crowd:
        images[1].set_title("Close-up of the crowded tracks", size=10)
        images[1].collections[0].set_alpha(0.3)  # its few coarse pixels would hide the tracks
    mesh = images[0].collections[0]
    figure.colorbar(
        mesh,
        ax=[*images, strip],
        label="whitened power of A and E",
        pad=0.01,
        aspect=8 * sum(heights),
    )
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
    plain_log(axes.xaxis, *edges[[0, -1]])
    axes.legend(title="Subtraction")
    return figure


def data_figures(results: Results, tracks: list[str]) -> Drawings:
    drawn: Drawings = {"spectrogram": partial(spectrogram, results, tracks)}
    if "spectrum_edges" in results.data:
        drawn["spectrum"] = partial(spectrum, results)
    return drawn
