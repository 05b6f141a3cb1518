"""From injections to the share found at each SNR, and to one number for them all."""

from itertools import product

import numpy as np
import scipy
from matplotlib.figure import Figure

from raysearch.families.source import Source
from raysearch.record.figures import ACCENT, SECOND

REGIONS = ("all", "below 10 mHz", "light binaries", "fast chirps", "the rest", "all mergers")
LIGHT = 12.0  # solar masses


def region_of(source: Source, duration: float) -> str:
    if source.f_in < 0.01:
        return "below 10 mHz"
    if source.chirp_mass < LIGHT:
        return "light binaries"
    return "fast chirps" if source.time_to_merger < duration else "the rest"


def efficiencies(trials: list[dict]) -> list[dict]:
    """With 68% Wilson intervals."""
    table = []
    methods, snrs = (sorted({trial[key] for trial in trials}) for key in ("method", "snr"))
    for method, region, snr in product(methods, REGIONS, snrs):
        own = [t for t in trials if (t["method"], t["snr"]) == (method, snr)]
        own = [t for t in own if region in ("all", t["region"], "all mergers" * t["merges"])]
        if own:
            found = sum(trial["found"] for trial in own)
            low, high = scipy.stats.binomtest(found, len(own)).proportion_ci(0.68, "wilson")
            table.append(
                {"method": method, "region": region, "snr": snr, "injections": len(own)}
                | {"found": found, "efficiency": found / len(own), "low": low, "high": high}
                | {"seconds": float(np.mean([trial["seconds"] for trial in own]))}
            )
    return table


def plot(table: list[dict]) -> Figure:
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


def effective_snr(rows: list[dict]) -> tuple[float, float]:
    """The sharp threshold that finds as many sources uniform in volume, and its standard error.

    The efficiency is linear between the rows' SNRs, nothing below them and level above. NaN if
    nothing was found.
    """
    snr, share, count = np.transpose(
        sorted((r["snr"], r["efficiency"], r["injections"]) for r in rows)
    )
    # By parts: each interval's rise in efficiency counts with the interval's mean of SNR⁻³.
    means = np.r_[snr[0] ** -3, -np.diff(snr**-2) / (2 * np.diff(snr)), 0]
    weights = -np.diff(means)
    volume = weights @ share
    if volume == 0:
        return np.nan, np.nan
    error = np.sqrt(weights**2 @ (share * (1 - share) / count))
    return float(volume ** (-1 / 3)), float(error / 3 * volume ** (-4 / 3))
