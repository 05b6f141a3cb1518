"""Which candidates may be real, and the sentences that sum up a search."""

from collections.abc import Mapping
from math import isnan
from typing import Any

from raysearch.inference.detection import DETECTION
from raysearch.record.results import Results, rows

Row = Mapping[str, Any]

DOUBTFUL_FAP, DOUBTFUL_P_ASTRO = 0.1, 0.5  # a candidate that is worse in both is taken for noise


def may_be_real(candidate: Row, config: Row) -> bool:
    """Whether it is worth a background, a posterior and figures. With a trigger, each is."""
    noise = candidate["fap_global"] > DOUBTFUL_FAP and candidate["p_astro"] < DOUBTFUL_P_ASTRO
    return config["background"]["trigger"] is not None or not noise


def split(candidates: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The detections and the others, each by rank."""
    if not any(isnan(c["log_odds"]) for c in candidates):
        candidates = sorted(candidates, key=lambda c: -c["log_odds"])
    return [c for c in candidates if c["detection"]], [c for c in candidates if not c["detection"]]


def _events_headline(events: list[dict[str, Any]]) -> str:
    found = [event for event in events if event["status"] == "detected"]
    searched = sum(not isnan(event["fap"]) for event in events)
    text = f"Events found at a false-alarm probability of {DETECTION:.0%} each: {len(found)} of {searched}."
    if found and searched > 1:
        names = ", ".join(event["event"] for event in found if event["survives_trials"])
        text += f" At {DETECTION:.0%} for all of them together: {names or 'none'}."
    return text + f" Not searched for: {len(events) - searched}." * (searched < len(events))


def headline(results: Results) -> str:
    if results.events:
        return _events_headline(rows(results.events))
    candidates = rows(results.candidates)
    count = sum(c["detection"] for c in candidates)
    unjudged = sum(isnan(c["fap_global"]) for c in candidates)
    if 0 < unjudged == len(candidates):
        return "No candidate has a false-alarm probability, so none is called a detection."
    text = (
        f"{count or 'No'} detection{'s' * (count > 1)} at a false-alarm probability of "
        f"{DETECTION:.0%} for the whole search."
    )
    if trigger := results.config["background"]["trigger"]:
        text += f" Only candidates with Υ₁ ≥ {trigger:g} are listed."
    if results.config["data"].get("time_reversed"):
        text += " Reversed data hold no chirp, so each candidate is noise or a defect."
    return text + f" Candidates that cannot be judged: {unjudged}." * (unjudged > 0)


def rate_statement(results: Results) -> str:
    """The local merger rate, or its upper limit if nothing was detected. Empty if there is none."""
    if not results.about["rate"]:
        return ""
    low, middle, high = (f"{float(f'{value:.2g}'):g}" for value in results.about["rate"])
    model = results.config["population"]["model"]
    if results.candidates["detection"].any():
        return f"Local merger rate of {model}: {middle} per Gpc³ and year ({low} to {high} at 90%)."
    return f"Local merger rate of {model}: below {high} per Gpc³ and year, at 95%."
