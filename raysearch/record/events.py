"""Gather what an archival search found into `Results`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.archival.outcome import Outcome
from raysearch.archival.search import tile_of
from raysearch.archival.significance import DETECTION, SNR_DRAWS, excluded, snr_at_1_mpc
from raysearch.conditioning.prepare import Dataset
from raysearch.families.template import COLUMNS, PARAMETERS, chirp_of
from raysearch.inference.posterior import ENOUGH, samples_of
from raysearch.record.assemble import about_of, data_tables
from raysearch.record.results import Columns, Results
from raysearch.search.searcher import fit_of

KEYS = (
    *("event", "status", "upsilon", "fap", "expected_snr", *PARAMETERS, "time_to_merger", "spin"),
    *("fap_all_events", "survives_trials", "excluded_snr", "excluded_distance"),
    *("rank", "shifts", "louder_shifts", "note"),
)
TRACK_POINTS = 100


def _row(outcome: Outcome, dataset: Dataset, trials: int) -> dict[str, Any]:
    row: dict[str, Any] = {"event": outcome.name, "status": outcome.status, "note": outcome.note}
    row |= {"survives_trials": False, "shifts": len(outcome.background), "louder_shifts": 0}
    event, record, fap = outcome.event, outcome.record, outcome.fap
    if outcome.status or event is None:
        return row
    snrs = snr_at_1_mpc(event, dataset.tranches(tile_of(event).f_in[0]))
    row["expected_snr"] = np.median(snrs / np.resize(event.ground.distance, SNR_DRAWS))
    if record is None or np.isnan(fap):
        return row | {"status": "failed", "note": "its jobs failed; run again to retry them"}
    fit, background = fit_of(record), np.array(outcome.background)
    overall = -np.expm1(trials * np.log1p(-fap))
    row |= dict(zip(COLUMNS, fit.template, strict=True)) | {
        "status": "detected" if outcome.is_detected else "not_found",
        "upsilon": fit.upsilon,
        "time_to_merger": chirp_of(fit.template).time_to_merger,
        "rank": record["rank"],
        "fap": fap,
        "louder_shifts": int((background >= record["rank"]).sum()),
        "fap_all_events": overall,
        "survives_trials": bool(overall <= DETECTION),
    }
    if not outcome.is_detected:
        row["excluded_snr"], row["excluded_distance"] = excluded(background, snrs)
    notes = {
        "its file has no distance, so no SNR is expected": not event.has_distance,
        "its fap is extrapolated beyond the shifts": not row["louder_shifts"],
        **{
            f"its {kind} posterior has few independent samples; raise posterior.steps": True
            for kind, own in outcome.posteriors.items()
            if own["effective"] < ENOUGH
        },
    }
    return row | {"note": "; ".join(note for note, holds in notes.items() if holds)}


def _details(outcome: Outcome, dataset: Dataset) -> Columns:
    assert outcome.event and outcome.record
    binary, ground = chirp_of(fit_of(outcome.record).template), outcome.event.ground._asdict()
    time = np.linspace(0, min(dataset.duration, binary.time_at(dataset.finest.f_max)), TRACK_POINTS)
    track = {"time": time, "frequency": binary.frequency(time)}
    samples = {f"ground_{key}": values for key, values in ground.items() if outcome.posteriors}
    return {"background": np.array(outcome.background), **track, **samples}


def event_results(
    config: dict[str, Any],
    search_id: str,
    failures: dict[str, str],
    dataset: Dataset,
    overview: Columns,
    outcomes: Sequence[Outcome],
) -> Results:
    trials = sum(not outcome.status for outcome in outcomes)
    rows = [_row(outcome, dataset, trials) for outcome in outcomes]
    stages: Counter[str] = Counter()
    for outcome in outcomes:
        stages.update(outcome.record["stages"] if outcome.record else {})
    return Results(
        about_of(dataset, config, search_id, failures, stages),
        config,
        candidates={},
        tiles={},
        left_out={},
        sources={},
        details={o.name: _details(o, dataset) for o in outcomes if np.isfinite(o.fap)},
        posteriors={
            f"{outcome.name}_{kind}": samples_of(record)
            for outcome in outcomes
            for kind, record in outcome.posteriors.items()
        },
        events={key: np.array([row.get(key, np.nan) for row in rows]) for key in KEYS},
        **data_tables(dataset, overview),
    )
