"""An archival search's figures, each drawn from `Results` alone."""

from functools import partial
from typing import Any

import numpy as np

from raysearch.archival.significance import DETECTION, false_alarm
from raysearch.record.candidate_figures import CORNER, corner
from raysearch.record.data_figures import data_figures
from raysearch.record.drawing import ACCENT, GREY, SECOND, Drawings, Figure
from raysearch.record.figures import MOST_DRAWN
from raysearch.record.results import Columns, Results, rows

COLOURS = {"ground": GREY, "LISA": SECOND, "joint": ACCENT}
COMPARED = "chirp_mass", "mass_ratio", "spin", "distance", "eccentricity"
SKY_POINTS = 300  # of each posterior: more would hide those that were drawn first


def background(event: dict[str, Any], ranks: np.ndarray) -> Figure:
    figure = Figure((11, 3), layout="constrained")
    axes, ranks = figure.subplots(), np.sort(ranks)
    x = np.linspace(ranks[0], max(ranks[-1] + 15, event["rank"] + 3), 300)
    axes.plot(x, false_alarm(x, ranks), color=SECOND, label="fit")
    share = np.arange(len(ranks), 0, -1) / (len(ranks) + 1)
    axes.plot(ranks, share, ".", color="black", ms=4, label=f"{len(ranks)} shifted times")
    axes.axvline(event["rank"], color=ACCENT, label="the true time")
    axes.axhline(DETECTION, color=GREY, ls="--", lw=0.8)
    axes.set(yscale="log", ylim=(np.clip(event["fap"] / 10, 1e-10, 1e-3), 1.5))
    axes.set(xlabel="rank", ylabel="chance of noise above it")
    axes.legend(fontsize=8, loc="lower left")
    return figure


def together(posteriors: dict[str, Columns]) -> Figure:
    """Each histogram is scaled to its own peak."""
    figure = Figure((11, 6), layout="constrained")
    *panels, sky = figure.subplots(2, 3).ravel()
    middle = np.degrees(np.median(posteriors["joint"]["longitude"]))
    for label, samples in posteriors.items():
        style: dict[str, Any] = {"color": COLOURS[label], "label": label}
        for axes, name in zip(panels, COMPARED, strict=True):
            if name in samples and np.isfinite(samples[name]).all():
                counts, edges = np.histogram(samples[name], 30)
                axes.stairs(counts / counts.max(), edges, lw=1.4, **style)
            axes.set(xlabel=CORNER[name], yticks=[])
        some = np.linspace(0, len(samples["longitude"]) - 1, SKY_POINTS).astype(int)
        longitude = (np.degrees(samples["longitude"][some]) - middle + 180) % 360 - 180 + middle
        sky.plot(longitude, np.degrees(samples["latitude"][some]), ".", ms=2, **style)
    sky.set(xlabel="ecliptic longitude (°)", ylabel="latitude (°)")
    panels[0].legend(fontsize=8)
    return figure


def event_figures(results: Results) -> Drawings:
    searched = sorted(
        (e for e in rows(results.events) if e["event"] in results.details), key=lambda e: e["fap"]
    )
    drawn = data_figures(results, [e["event"] for e in searched if e["status"] == "detected"])
    for event in searched[:MOST_DRAWN]:
        name, detail = event["event"], results.details[event["event"]]
        if event["fap"] < 10 * DETECTION or len(searched) <= 5:
            drawn[f"{name}_background"] = partial(background, event, detail["background"])
        if joint := results.posteriors.get(f"{name}_joint"):
            ground = {key.removeprefix("ground_"): values for key, values in detail.items()}
            found = {
                "ground": ground,
                "LISA": results.posteriors.get(f"{name}_lisa"),
                "joint": joint,
            }
            drawn[f"{name}_posteriors"] = partial(together, {k: v for k, v in found.items() if v})
            drawn[f"{name}_corner"] = partial(corner, joint, None)
    return drawn
