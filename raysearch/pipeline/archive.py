"""An archival search from start to finish. The command line and `find_events` both call it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from raysearch.archival.event import Event
from raysearch.archival.joint import JointJob
from raysearch.archival.outcome import Outcome, unsearchable
from raysearch.archival.search import EventJob, shifts_of, tile_of
from raysearch.common import DataError, log, require
from raysearch.common.text import readable
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.summary import spectrogram
from raysearch.families.template import signal_of
from raysearch.formats.ground import read_ground
from raysearch.formats.ground_files import KEY
from raysearch.inference.posterior import PosteriorJob
from raysearch.jobs.job import Job
from raysearch.jobs.journal import Journal, memory_journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Runner
from raysearch.pipeline.config import Config
from raysearch.pipeline.tracker import Tracker
from raysearch.record.events import event_results
from raysearch.record.results import Results
from raysearch.search.bands import bands_of
from raysearch.search.effort import PlannedTile
from raysearch.search.searcher import SearchSetup, fit_of
from raysearch.search.tiles import WIDEST_REGION

TOGETHER = 5  # shifts in a job, which share one subtraction


def _files(places: Sequence[str]) -> list[Path]:
    files = []
    for place in (Path(each).expanduser() for each in places):
        if not place.exists():
            raise DataError(f"{KEY}: {place} does not exist")
        try:
            inside = sorted(place.iterdir()) if place.is_dir() else [place]
        except OSError as error:
            raise DataError(f"{KEY}: {place} cannot be listed ({error.strerror})") from error
        files += [p for p in inside if p == place or not (p.is_dir() or p.name.startswith("."))]
    if not files:
        raise DataError(f"{KEY}: {', '.join(places)} holds no file")
    return list({file.resolve(): file for file in files}.values())


def _names(files: Sequence[Path]) -> list[str]:
    """Without their suffixes, and numbered where they would be the same."""
    seen: Counter[str] = Counter()
    names: list[str] = []
    for stem in (readable(Path(file.name.removesuffix(".gz")).stem) for file in files):
        name = stem
        while name in names:
            seen[stem] += 1
            name = f"{stem}_{seen[stem] + 1}"
        names.append(name)
    return names


def _merger_times(given: float | dict[str, float] | None, names: Sequence[str]) -> dict[str, float]:
    """By the name of the event."""
    if given is None:
        return {}
    if not isinstance(given, dict):
        example = f"{{{names[0]}:{given}}}"
        require(
            len(names) == 1, f"archival.merger_gps must name each of several events, as {example}"
        )
        return {names[0]: given}
    unknown = ", ".join(name for name in given if name not in names)
    require(
        not unknown, f"archival.merger_gps names {unknown}, but the events are {', '.join(names)}"
    )
    return given


def read_events(config: Config) -> list[Outcome]:
    """Before the data, so that a fault shows at once."""
    files, outcomes = _files(config.archival.paths), []
    times = _merger_times(config.archival.merger_gps, _names(files))
    for name, file in zip(_names(files), files, strict=True):
        try:
            ground, notes = read_ground(file, times.get(name))
            event = Event(name, ground, config.archival.start_gps or 0)
            outcomes.append(Outcome(name, event, file_notes=notes))
        except DataError as error:
            notes = [str(error)]
            outcomes.append(Outcome(name, None, "unreadable", str(error)))
        for note in notes:
            log.warning("%s", note)
    if not any(outcome.event for outcome in outcomes):
        raise DataError(f"no event could be read: {outcomes[0].note}")
    return outcomes


def queue_for(
    config: Config, outcomes: Sequence[Outcome], dataset: Dataset, runner: Runner, journal: Journal
) -> JobQueue[SearchSetup]:
    """Its workers hold only the frequencies that these events reach."""
    bands = bands_of(dataset, [tile_of(outcome.event) for outcome in outcomes if outcome.event])
    region = replace(WIDEST_REGION, max_eccentricity=config.tiles.max_eccentricity)
    return JobQueue(runner, SearchSetup(bands, region, config.ladder, config.seed), journal)


def add_shifts(
    outcomes: Sequence[Outcome], counts: range, queue: JobQueue[SearchSetup], title: str
) -> None:
    """The fit at the true time is taken out of the data first."""
    jobs = []
    for outcome in outcomes:
        assert outcome.event and outcome.record
        tranches = queue.setup.dataset.tranches(tile_of(outcome.event).f_in[0])
        shifts = shifts_of(outcome.event, tranches, counts)
        removed = signal_of(fit_of(outcome.record).template)
        for first in range(0, len(shifts), TOGETHER):
            job = EventJob(outcome.event, shifts[first : first + TOGETHER], (removed,))
            jobs.append((outcome, job))
    done = queue.run([job for _, job in jobs], title)
    for outcome, job in jobs:
        if job.key in done:
            outcome.background += [record["rank"] for record in done[job.key]["searches"]]


def search_events(
    config: Config, outcomes: Sequence[Outcome], queue: JobQueue[SearchSetup]
) -> None:
    """Fills in the outcomes, of events that can be searched for."""
    jobs = [(outcome, EventJob(outcome.event)) for outcome in outcomes if outcome.event]
    done = queue.run([job for _, job in jobs], "Events")
    for outcome, job in jobs:
        outcome.record = done[job.key]["searches"][0] if job.key in done else None
    searched = [outcome for outcome in outcomes if outcome.record]
    least, most = config.archival.shifts
    add_shifts(searched, range(least), queue, "Shifted times")
    doubtful = [outcome for outcome in searched if outcome.is_in_doubt]
    add_shifts(doubtful, range(least, most), queue, "More shifted times")


def _posteriors(config: Config, outcomes: Sequence[Outcome], queue: JobQueue[SearchSetup]) -> None:
    settings = replace(config.posterior, segments=1)
    jobs: dict[tuple[Outcome, str], Job] = {}
    for outcome in outcomes:
        if outcome.event and outcome.record and outcome.is_detected:
            template, tile = fit_of(outcome.record).template, tile_of(outcome.event)
            alone = PosteriorJob(
                PlannedTile(tile, 1, 0, 0, 1, 0), signal_of(template), (), settings
            )
            joint = JointJob(outcome.event, template, settings.steps // 2)
            jobs |= {(outcome, "joint"): joint, (outcome, "lisa"): alone}
    if settings.enabled:
        queue.run(list(jobs.values()), "Posteriors")
    done = queue.stored(list(jobs.values()))
    for (outcome, kind), job in jobs.items():
        if job.key in done:
            outcome.posteriors[kind] = done[job.key]


def run_archive(
    config: Config,
    outcomes: Sequence[Outcome],
    dataset: Dataset,
    runner: Runner,
    tracker: Tracker | None = None,
) -> Results:
    """Without a tracker nothing is written."""
    journal, overview = tracker.journal if tracker else memory_journal(), spectrogram(dataset)
    for outcome in outcomes:
        if outcome.event and (why := unsearchable(outcome.event, dataset, config.tiles)):
            outcome.status, outcome.note = why
    sought = [outcome for outcome in outcomes if not outcome.status]
    queue = queue_for(config, sought, dataset, runner, journal)
    search_events(config, sought, queue)
    _posteriors(config, sought, queue)
    results = event_results(
        config.as_dict(), journal.search_id, queue.failures, queue.setup.dataset, overview, outcomes
    )
    results.about["notes"] += [note for outcome in outcomes for note in outcome.file_notes]
    if tracker:
        tracker.save(results, report=True)
    return results
