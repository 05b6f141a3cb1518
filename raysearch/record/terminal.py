"""What the terminal shows."""

import io
import shlex
from collections.abc import Sequence
from math import expm1, isnan
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from raysearch.common import log
from raysearch.common.console import console
from raysearch.common.text import readable
from raysearch.physics.constants import YEAR
from raysearch.record.results import Results, rows
from raysearch.record.tracking import TrackingSettings
from raysearch.record.verdicts import headline, may_be_real, rate_statement, split

LEAST_SHOWN = 3  # of the candidates that are no detections
HEADER = (
    "name",
    "Υ₁",
    "Mc/M☉",
    "f_in/mHz",
    "e",
    "merger/yr",
    "FAP all",
    "p_astro",
    "FAP tile",
    "flags",
)
CHANCES = {"fap_global": ".2g", "p_astro": ".2f", "fap_gumbel": ".2g"}
OF_EVENTS = {
    "upsilon": ".1f",
    "fap": ".2g",
    "fap_all_events": ".2g",
    "expected_snr": ".3g",
    "excluded_snr": ".1f",
    "excluded_distance": ".4g",
}


def as_table(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    table, text = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False), io.StringIO()
    for line in lines:
        table.add_row(*line)
    # Wide enough for every digit: a narrow terminal wraps the lines, but cuts nothing.
    plain = Console(
        file=text, markup=False, emoji=False, width=200, color_system=None, force_jupyter=False
    )
    plain.print(table)
    return text.getvalue().rstrip() + "\n"


def show_table(header: Sequence[str], lines: Sequence[Sequence[str]]) -> None:
    console.print(as_table(header, lines))


def _candidate_line(c: dict[str, Any]) -> tuple[str, ...]:
    return (
        c["name"],
        f"{c['upsilon']:.1f}",
        f"{c['chirp_mass']:.4f}",
        f"{1e3 * c['f_in']:.6f}",
        "" if isnan(c["eccentricity"]) else f"{c['eccentricity']:.2f}",
        "" if isnan(c["time_to_merger"]) else f"{c['time_to_merger'] / YEAR:.5g}",
        *("" if isnan(c[key]) else format(c[key], spec) for key, spec in CHANCES.items()),
        c["flags"],
    )


def _event_lines(results: Results) -> list[str]:
    events = rows(results.events)
    cells = [
        [
            e["event"],
            e["status"],
            *("" if isnan(e[k]) else format(e[k], s) for k, s in OF_EVENTS.items()),
        ]
        for e in events
    ]
    notes = [f"{event['event']}: {event['note']}." for event in events if event["note"]]
    return [as_table(("event", "status", *OF_EVENTS), cells), *notes]


def _candidate_lines(results: Results) -> list[str]:
    found, lines = rows(results.candidates), []
    detections, others = split(found)
    if detections:
        lines.append(as_table(HEADER, [*map(_candidate_line, detections)]))
    if others:
        shown = [
            c for i, c in enumerate(others) if i < LEAST_SHOWN or may_be_real(c, results.config)
        ]
        part = f", of which these {len(shown)} rank highest" * (len(shown) < len(others))
        lines.append(f"Candidates that are no detections: {len(others)}{part}")
        lines.append(as_table(HEADER, [*map(_candidate_line, shown)]))
    if any(c["extrapolated"] for c in detections):
        searches = results.about.get("surrogate_searches")
        least_measured = -expm1(-1 / searches) if searches else 1
        which = f"below {least_measured:.2g} " if least_measured < 0.99 else ""
        lines.append(f"A FAP for the whole search {which}is extrapolated beyond what was measured.")
    if any(c["fap_note"].startswith("extrapolated") for c in found):
        lines.append("A tile's FAP beyond its background is extrapolated (Gumbel).")
    for note in dict.fromkeys(c["fap_note"] for c in found if isnan(c["fap_global"])):
        lines.append(f"No false-alarm probability: {note}.")
    known = [source for source in rows(results.sources) if source["searched"]]
    outcomes = {
        "found": {c["name"] for c in detections},
        "among the other candidates": {c["name"] for c in others},
        "missed": {""},
    }
    for word, own in outcomes.items():
        if names := [s["source"] for s in known if s["candidate"] in own]:
            lines.append(f"Known sources {word}: {', '.join(names)}")
    return lines


def describe(results: Results) -> str:
    about, own = results.about, _event_lines if results.events else _candidate_lines
    lines = [f"{about['origin']}: {headline(results)}", *own(results)]
    if rate := rate_statement(results):
        lines.append(rate)
    if about["failures"]:
        lines.append(f"The search is incomplete: {len(about['failures'])} of its jobs failed.")
    return readable("\n".join([*lines, *about["notes"]]))


def show_whereabouts(folder: Path, tracking: TrackingSettings, error: str | None) -> None:
    console.print(f"Results: {folder}")
    if error:
        later = f"log the run later with:\n  python -m raysearch log {shlex.quote(str(folder))}"
        log.warning("MLflow was not updated (%s). Nothing is lost; %s", error, later)
    elif tracking.enabled and tracking.uri.startswith("sqlite:"):
        console.print(f"MLflow UI: python -m raysearch ui --uri {shlex.quote(tracking.uri)}")
    elif tracking.enabled:
        console.print("MLflow UI: the server at tracking.uri")
