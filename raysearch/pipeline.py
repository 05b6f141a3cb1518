"""A search from start to finish: load, weight, tile, search, assess, record."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from raysearch import planning
from raysearch.cluster.worker import SearchSetup
from raysearch.config import Config
from raysearch.console import show_candidates
from raysearch.data.gaps import inject_gaps
from raysearch.data.inputs import fingerprint, known_sources, load_series
from raysearch.data.prepare import Dataset, prepare
from raysearch.data.series import Series
from raysearch.device.cpu import CpuDevice
from raysearch.errors import DataError
from raysearch.inference.portrait import portray
from raysearch.inference.posterior import PosteriorJob
from raysearch.physics.constants import DAY
from raysearch.physics.source import Source
from raysearch.physics.waveform import Binary
from raysearch.record.alerts import write_alerts
from raysearch.record.assemble import Assembly, spectrogram, tile_order
from raysearch.record.journal import Journal
from raysearch.record.report import write_report
from raysearch.record.results import Results, write_results
from raysearch.record.tracking import Tracker
from raysearch.search.candidates import find_candidates
from raysearch.search.jobs import BackgroundJob, FollowJob, Record, TileJob
from raysearch.search.plan import Plan, PlannedTile
from raysearch.session import Session, workplace

JOBS_FAILED = 3  # exit code
REPORT_EVERY = 300.0  # s, at the least: the workers wait while the report is drawn

log = logging.getLogger("raysearch")


def load(config: Config) -> Series:
    series = load_series(config.data, config.noise.foreground_years, config.seed)
    series = inject_gaps(series, config.gaps, np.random.default_rng([config.seed, 1]))
    days = series.duration / DAY
    log.info("Data: %s, %.6g days, duty cycle %.1f%%", series.origin, days, 100 * series.duty_cycle)
    return series


def weigh(config: Config, series: Series) -> Dataset:
    log.info("Weighting by the noise (%s)", config.noise.psd)
    dataset = prepare(series, config.noise, config.tranche, drop_tranches=config.gaps.drop_tranches)
    for note in dataset.notes:
        log.warning("%s", note)
    return dataset


def tile(config: Config, series: Series, journal: Journal) -> Plan:
    stored = journal.get("plan")
    return planning.stored_plan(stored) if stored else planning.plan_of(config, series)


def staff(
    config: Config,
    dataset: Dataset,
    tiles: Sequence[PlannedTile],
    stack: ExitStack,
    journal: Journal,
) -> tuple[Dataset, Session]:
    """The bands that the tiles reach, and the workers that will hold them."""
    bands = {}
    for seconds, tranches in dataset.by_length.items():
        own = [p.tile for p in tiles if dataset.settings.seconds(p.tile.f_in[0]) == seconds]
        if own:
            masses, f = np.array([(t.chirp_mass[1], t.f_in[1]) for t in own]).T
            top = Binary(1.25 * masses, 1.001 * f).frequency(tranches.duration).max()
            bands[seconds] = tranches.band(min(t.f_in[0] for t in own), top)
    setup = SearchSetup(replace(dataset, by_length=bands), config.tiles, config.ladder, config.seed)
    return setup.dataset, Session(stack, config.compute, journal, setup, setup.size)


def record(config: Config, assembly: Assembly, tracker: Tracker, *, report: bool) -> Results:
    results = assembly.results()
    write_results(results, config.folder)
    if report:
        write_alerts(results, config.folder)
        write_report(results, config.folder)
        tracker.log_results(results, config.folder)
    return results


def sample_posteriors(config: Config, assembly: Assembly, session: Session) -> None:
    jobs = {
        name: PosteriorJob(
            c.planned,
            c.fit.template,
            tuple(other.best_template for other in c.louder),
            config.posterior,
        )
        for name, c in zip(assembly.names, assembly.findings.candidates, strict=True)
        if c.line is None
    }
    wanted = list(jobs.values())
    done = session(wanted, "Posteriors") if config.posterior.enabled else session.stored(wanted)
    assembly.posteriors = {name: done[job.key] for name, job in jobs.items() if job.key in done}


def measure_backgrounds(
    config: Config, assembly: Assembly, session: Session, tracker: Tracker, journal: Journal
) -> None:
    """Tile by tile, the loudest first. The files are valid whenever this is stopped."""
    # Realisations from an earlier run still count if this one asks for fewer.
    most = max(config.background.realisations, (journal.get("background") or {}).get("most", 0))
    journal.put("background", {"most": most})
    jobs = {
        c.planned.tile: [BackgroundJob(c.planned, i) for i in range(most)]
        for c in assembly.findings.candidates
    }

    def refresh(_: object = None, *, report: bool = False) -> None:
        for place, own in jobs.items():
            done = session.stored(own)
            assembly.backgrounds[place] = [done.get(j.key, {}).get("upsilon", np.nan) for j in own]
        record(config, assembly, tracker, report=report)

    wanted = [own[: config.background.realisations] for own in jobs.values()]
    waiting = [own for own in wanted if len(session.stored(own)) < len(own)]
    refresh(report=bool(waiting))
    if waiting:
        log.info("The candidates are in %s; their backgrounds follow", config.folder)
    try:
        reported = time.monotonic()
        for number, own in enumerate(waiting, start=1):
            session(own, f"Background of tile {number} of {len(waiting)}", refresh)
            due = number < len(waiting) and time.monotonic() > reported + REPORT_EVERY
            refresh(report=due)
            if due:
                reported = time.monotonic()
    except KeyboardInterrupt:
        refresh()
        raise


def _truth(config: Config, start: float) -> list[Source]:
    try:
        return known_sources(config.data, start)
    except DataError as error:
        log.warning("The file's catalogue is not used for scoring: %s", error)
        return []


def run_search(config: Config) -> int:
    """Returns the exit code."""
    if config.dry_run:
        series = load(config)
        planning.show_plan(config, series, planning.plan_of(config, series))
        return 0

    with workplace(config) as (stack, journal, tracker):
        series = load(config)
        journal.insist("data", fingerprint(series))
        jobs: Sequence[TileJob | FollowJob]
        if following := config.follow.results is not None:
            jobs = planning.follow_jobs(config, series)
            plan = Plan(tuple(job.planned for job in jobs), ())
        else:
            plan = tile(config, series, journal)
            jobs = [TileJob(planned) for planned in plan.tiles]
        dataset = weigh(config, series)
        del series
        if not following:
            journal.put("plan", planning.plan_record(plan))
        overview = spectrogram(dataset)
        dataset, session = staff(config, dataset, plan.tiles, stack, journal)

        steps = {job.key: step for step, job in enumerate(tile_order(jobs))}

        def track(done: dict[str, Record]) -> None:
            if tracker.is_idle:
                tracker.log_series(
                    {"tile_upsilon": {steps[k]: r["upsilon"] for k, r in done.items()}}
                )

        session(jobs, "Searching tiles", track)
        findings = find_candidates(jobs, dataset, config.background.trigger, session)

        portraits = [portray(c, dataset, config.tiles, CpuDevice()) for c in findings.candidates]
        about = {
            "version": version("raysearch"),
            "search_id": journal.search_id,
            "simulated": not config.data.paths,
            "failures": session.failures,
        }
        truth = _truth(config, dataset.start)
        assembly = Assembly(
            dataset,
            overview,
            about,
            config.as_dict(),
            jobs,
            plan.left_out,
            findings,
            portraits,
            truth,
        )
        if config.posterior.enabled and not (config.folder / "results.h5").exists():
            record(config, assembly, tracker, report=False)
        sample_posteriors(config, assembly, session)
        if not following:
            measure_backgrounds(config, assembly, session, tracker, journal)
        show_candidates(record(config, assembly, tracker, report=True))
        return conclude(session, tracker)


def conclude(session: Session, tracker: Tracker) -> int:
    for key, reason in session.failures.items():
        log.warning("FAILED: %s (%s). Run again to retry it.", key, reason)
    tracker.failed = bool(session.failures)
    return JOBS_FAILED if session.failures else 0
