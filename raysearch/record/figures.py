"""The figures of a blind search's report, each drawn from `Results` alone."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from raysearch.inference.detection import DETECTION
from raysearch.record.candidate_figures import candidate_panels, corner
from raysearch.record.data_figures import data_figures
from raysearch.record.drawing import ACCENT, GREY, SECOND, Drawings, Figure
from raysearch.record.results import Results, rows
from raysearch.record.tile_figures import galaxy_loss, tile_map
from raysearch.record.verdicts import may_be_real

MOST_DRAWN = 40  # candidates with figures of their own; the rest are in the table


def _plausible(results: Results) -> list[dict[str, Any]]:
    return [row for row in rows(results.candidates) if may_be_real(row, results.config)]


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


def merger_rate(results: Results) -> Figure:
    figure = Figure((11, 3.2), layout="constrained")
    axes, (low, middle, high) = figure.subplots(), results.about["rate"]
    rates = results.data["rate"]
    density = rates * results.data["rate_density"]  # per unit of ln rate
    axes.plot(rates, density, color=SECOND)
    axes.fill_between(
        rates, density, where=(low <= rates) & (rates <= high), color="#b3d5e8", label="90%"
    )
    axes.axvline(middle, color=SECOND, ls="--", label="median")
    model = results.about["model_rate"]
    axes.axvline(model, color=GREY, ls=":", label=f"the population's own, {model:g}")
    axes.set(
        xscale="log",
        xlim=(min(max(low / 5, high / 300), model / 1.5), max(3 * high, 1.5 * model)),
        ylim=0,
    )
    axes.set(xlabel="local merger rate (per Gpc³ and year)", ylabel="posterior per unit of ln rate")
    axes.legend(fontsize=8)
    return figure


def search_figures(results: Results) -> Drawings:
    drawn = data_figures(results, [candidate["name"] for candidate in _plausible(results)])
    drawn["tiles"] = partial(tile_map, results)
    if (results.tiles["galaxy_loss"] > 0).any():
        drawn["galaxy_loss"] = partial(galaxy_loss, results)
    if "log_odds" in results.data:
        drawn["ranks"] = partial(rank_counts, results)
    if "rate_density" in results.data:
        drawn["rate"] = partial(merger_rate, results)
    for candidate in _plausible(results)[:MOST_DRAWN]:
        name = candidate["name"]
        truth = next((s for s in rows(results.sources) if s["candidate"] == name), None)
        drawn[name] = partial(candidate_panels, results.details[name], candidate, truth)
        if name in results.posteriors:
            drawn[f"{name}_corner"] = partial(corner, results.posteriors[name], truth)
    return drawn
