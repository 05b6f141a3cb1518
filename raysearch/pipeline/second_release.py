"""Let a search that finished before false alarms were measured keep its candidates and numbers."""

from collections.abc import Sequence
from math import inf

import numpy as np

from raysearch.common import Array, DataError, log
from raysearch.inference.chances import RANKED, Chances
from raysearch.inference.diagnostics import Diagnostics, diagnose_all
from raysearch.physics.source import COLUMNS
from raysearch.pipeline.config import Config
from raysearch.pipeline.tracker import Tracker
from raysearch.record.results import Results, read_results, rows
from raysearch.runners.queue import JobQueue
from raysearch.search.candidates import Findings, Selection, find_candidates
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile

NOTE = (
    "These false alarms are an earlier release's, and assume Gaussian noise. To measure them, "
    "move results.h5 away and run again."
)


def _stored(config: Config, tracker: Tracker | None) -> Results | None:
    """The folder's results, if they are of such a search and still answer this config."""
    if not tracker or not tracker.journal.is_from_before_measuring:
        return None
    try:
        stored = read_results(tracker.folder)
    except DataError:  # there are none, or they are damaged and will be written afresh
        return None
    is_old = "log_odds" in stored.data and "trials" not in stored.about
    if not is_old or stored.about["failures"]:
        return None
    asked = stored.config["population"]["model"], stored.config["background"]["trigger"]
    return stored if asked == (config.population.model, config.background.trigger) else None


def kept_findings(
    config: Config, tracker: Tracker | None, jobs: Sequence[TileJob | FollowJob], queue: JobQueue
) -> tuple[Findings, list[Diagnostics], Chances] | None:
    """Retrace its steps through the journal, with the stored ranks in place of today's."""
    if (stored := _stored(config, tracker)) is None:
        return None
    listed = {tuple(row[name] for name in COLUMNS): row for row in rows(stored.candidates)}

    def rank(fit: Fit) -> float:
        if (row := listed.get(tuple(fit.template))) is None:
            return -inf
        return row["log_odds"] + (fit.upsilon - row["upsilon"]) / 2

    def ranks(fits: Sequence[Fit], _: Sequence[Tile]) -> Array:
        return np.array([rank(fit) for fit in fits])

    trigger = config.background.trigger
    selection = Selection(trigger, trigger) if trigger else Selection(-1e300, -inf, ranks)
    findings = find_candidates(jobs, queue.setup.dataset, selection, lambda j, _: queue.stored(j))
    if [tuple(c.fit.template) for c in findings.candidates] != list(listed):
        log.warning("The journal does not give the stored candidates, so they are judged afresh")
        return None
    faps = stored.candidates["fap_global"]
    diagnostics = diagnose_all(findings.candidates, queue.setup.dataset, config.tiles, faps)
    chances = Chances(
        {key: stored.candidates[key] for key in (*RANKED, "extrapolated")},
        {key: stored.data[key] for key in ("log_odds", "false_alarms")},
        {"noise_scale": stored.about["noise_scale"]},
        [NOTE],
    )
    return findings, diagnostics, chances
