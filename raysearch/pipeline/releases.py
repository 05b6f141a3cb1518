"""All that lets a search from an earlier release go on under the rules and defaults of its time."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf

import numpy as np

from raysearch.common import Array, ConfigError, DataError, log
from raysearch.families.inspiral import Binary
from raysearch.families.source import Source
from raysearch.families.template import COLUMNS
from raysearch.formats import files
from raysearch.formats.series import Series
from raysearch.galaxy import lines
from raysearch.galaxy.cleaning import STORED
from raysearch.inference.chances import RANKED, Chances
from raysearch.inference.diagnostics import Diagnostics, diagnose_all
from raysearch.jobs.journal import Journal, memory_journal, stored_settings
from raysearch.jobs.queue import JobQueue
from raysearch.physics.response import direction_of
from raysearch.pipeline.config import Config, parse
from raysearch.pipeline.selection import TRIGGER
from raysearch.pipeline.tracker import Tracker
from raysearch.record.results import Results, read_results, rows
from raysearch.record.tracking import flatten
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import Findings, find_candidates
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.searcher import SearchSetup
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import PAPER_MASSES, Tile

# The defaults that have changed, by the format of the journal in which they held.
EARLIER_DEFAULTS = {
    began: {
        "tiles.max_eccentricity": limit,
        "tiles.chirp_mass": [*PAPER_MASSES],
        "population.model": "gwtc3",
    }
    for began, limit in {1: 0.01, 2: 0.1, 3: 0.1, 4: 0.8}.items()
}
# Of `ladder=long`. Today's repeats conf/ladder/long.yaml, which only the command line reads.
LONG_DEPTH, EARLIER_LONG_DEPTH = 2.0, 1.5
NOTE = (
    "These false alarms are an earlier release's, and assume Gaussian noise. To measure them, "
    "move results.h5 away and run again."
)


@dataclass(frozen=True)
class Rules:
    """How a search is run. Each switch is true today, and false if it began before that was so."""

    ranks: bool  # else its candidates are chosen by Υ₁ alone
    file_release: int  # by whose rules its file is read: see `read_series`
    subtracts_galaxy: bool  # and cuts out mergers
    simulates_beyond_e2: bool
    weights_jointly: bool  # by the cross-spectrum of A, E and T, and measures its false alarms
    has_rivals: bool  # else each peak is taken for the template that found it, or for a line

    @classmethod
    def of(cls, journal: Journal) -> "Rules":
        search, data = journal.get("search") or {}, journal.has_results and journal.get("data")
        began = search.get("format", 1)
        return cls(
            ranks="ranked" in search,
            file_release=files.TODAY if began > 4 or not data else 1 + ("cadence" in data),
            subtracts_galaxy=not data or "galaxy.subtract" in data,
            simulates_beyond_e2=began > 1,
            weights_jointly=began > 2,
            has_rivals=began > 3,
        )


TODAY = Rules.of(memory_journal())


@dataclass(frozen=True)
class FirstOrderSource(Source):
    """Simulated as the first release did, without the terms beyond e²."""

    @property
    def binary(self) -> Binary:
        return replace(super().binary, beyond_e2=False)


def stored_lines(journal: Journal, series: Series) -> Array | None:
    """The Galactic binaries that an earlier run in this folder found, as today's rows.

    Before format 4 a row had a longitude and a latitude, and its phase held at the barycentre.
    """
    if stored := journal.get(STORED):
        return np.reshape(stored["lines"], (-1, lines.COLUMNS))
    if not (stored := journal.get("galaxy")):
        return None
    old, duration = np.reshape(stored["lines"], (-1, 9)), series.duration
    (f, fdot, braking), direction = old[:, :3].T, direction_of(old[:, 3], old[:, 4])
    early = direction @ lines.smooth_orbits(series.orbits, duration).samples.mean(axis=(0, 1))
    turn = np.exp(2j * np.pi * (f * early + fdot * duration**2 / 24))
    amplitudes = old[:, 5:].copy().view(complex) * turn[:, None]
    return np.c_[f + fdot * early, fdot, braking, direction, amplitudes.view(float)]


def with_own_trigger(config: Config, journal: Journal) -> Config:
    """A follow-up has no rank, and a search that began with a trigger keeps it."""
    ranked = Rules.of(journal).ranks and config.follow.results is None
    if ranked or config.background.trigger is not None:
        return config
    return replace(config, background=replace(config.background, trigger=TRIGGER))


def with_own_defaults(
    config: Config, given: Collection[str], placed: Callable[[Config], Config]
) -> Config:
    """If its folder began under earlier defaults, with those in place of today's.

    Keys that were `given` stay. Some defaults are part of a folder's own name, so each format's folder
    is looked for. `placed` gives a config its folder in a sweep.
    """
    now, today = dict(flatten(config.as_dict())), dict(flatten(Config().as_dict()))
    # A user's own file may have set today's depth, so the folder is looked for with either.
    depths: list[dict[str, float]] = [{}]
    if config.ladder.depth == LONG_DEPTH and "ladder.depth" not in given:
        depths.append({"ladder.depth": EARLIER_LONG_DEPTH})
    for (began, defaults), depth in product(EARLIER_DEFAULTS.items(), depths):
        kept = {k: v for k, v in defaults.items() if k not in given and now[k] == today[k] != v}
        kept |= depth
        values = config.as_dict()
        for key, value in kept.items():
            group, name = key.split(".")
            values[group][name] = value
        try:
            earlier = placed(parse(values))
        except ConfigError:  # no such search could have begun
            continue
        stored_format, settings = stored_settings(earlier.folder)
        # The population is no setting of the journal, since a folder can be ranked anew.
        if (
            stored_format == began
            and kept
            and all(settings.get(k, v) == v for k, v in kept.items())
        ):
            described = ", ".join(f"{key}={value}" for key, value in kept.items())
            log.info(
                "%s began with %s, and keeps them. For a new search, give those keys.",
                earlier.folder,
                described,
            )
            return earlier
    return placed(config)


def _stored(config: Config, tracker: Tracker | None) -> Results | None:
    """The folder's results, if they are from before false alarms were measured and fit this config."""
    if not tracker or Rules.of(tracker.journal).weights_jointly:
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
    config: Config,
    tracker: Tracker | None,
    jobs: Sequence[TileJob | FollowJob],
    queue: JobQueue[SearchSetup],
) -> tuple[Findings, list[Diagnostics], Chances] | None:
    """Let such a finished search keep its candidates: retrace its steps with the stored ranks."""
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
    selection = replace(selection, has_rivals=False)
    findings = find_candidates(jobs, queue.setup.dataset, selection, lambda j, _: queue.stored(j))
    if [tuple(c.fit.template) for c in findings.candidates] != list(listed):
        log.warning("The journal does not give the stored candidates, so they are judged afresh")
        return None
    faps = stored.candidates["fap_global"]
    diagnostics = diagnose_all(findings.candidates, queue.setup.dataset, config.tiles, faps)
    chances = Chances(
        # The merger time would be computed again, and another processor may round it otherwise.
        {key: stored.candidates[key] for key in (*RANKED, "extrapolated", "time_to_merger")},
        {key: stored.data[key] for key in ("log_odds", "false_alarms")},
        {"noise_scale": stored.about["noise_scale"], "rate": None},
        [NOTE],
    )
    return findings, diagnostics, chances
