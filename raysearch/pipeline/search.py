"""A search from start to finish. The command line and `find_sources` both call `run_search`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from math import inf

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.summary import spectrogram
from raysearch.families.source import Source
from raysearch.inference.census import Census
from raysearch.inference.chances import Chances, chances_of
from raysearch.inference.diagnostics import Diagnostics, diagnose_all
from raysearch.inference.posterior import posterior_job
from raysearch.inference.prior import Prior
from raysearch.jobs.job import Job, Record
from raysearch.jobs.journal import memory_journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Runner
from raysearch.pipeline.backgrounds import measure_backgrounds
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import sources_to_score
from raysearch.pipeline.jobs import first_jobs
from raysearch.pipeline.releases import Rules, kept_findings, with_own_trigger
from raysearch.pipeline.selection import Maxima, begin_census, measure_ranking, selection_of
from raysearch.pipeline.surrogates import measure_bands
from raysearch.pipeline.tracker import Tracker
from raysearch.record.assemble import Assembly, tile_order
from raysearch.record.results import Results
from raysearch.record.verdicts import DOUBTFUL_FAP
from raysearch.rivals.candidates import Findings, find_candidates
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.plan import Plan
from raysearch.search.searcher import SearchSetup, fit_of


def run_search(
    config: Config,
    dataset: Dataset,
    runner: Runner,
    tracker: Tracker | None = None,
    known: Sequence[Source] | None = None,
) -> Results:
    """Without a tracker nothing is written. `known`, by default the config's, are for scoring."""
    journal = tracker.journal if tracker else memory_journal()
    config = with_own_trigger(config, journal)
    prior = Prior(config.population, dataset.duration)
    overview = spectrogram(dataset)
    jobs, plan, queue = first_jobs(config, dataset, runner, journal)
    dataset = queue.setup.dataset  # only the bands in use, which frees the rest

    census = begin_census(config, dataset, prior, plan.tiles)
    maxima = search_tiles(jobs, queue, tracker)
    if kept := kept_findings(config, tracker, jobs, queue):
        findings, diagnostics, chances = kept
    else:
        findings, diagnostics, chances = judge(config, census, jobs, plan, maxima, queue)
    assembly = Assembly(
        config=config.as_dict(),
        search_id=journal.search_id,
        failures=queue.failures,
        dataset=dataset,
        overview=overview,
        jobs=jobs,
        plan=plan,
        findings=findings,
        chances=chances,
        diagnostics=diagnostics,
        truth=sources_to_score(config.data, dataset) if known is None else known,
    )
    if tracker and config.posterior.enabled and not (tracker.folder / "results.h5").exists():
        tracker.save(assembly.results(), report=False)
    sample_posteriors(config, assembly, queue, queue.run_aside)
    if config.follow.results is None:
        measure_backgrounds(config.background.realisations, assembly, queue, tracker)
    sample_posteriors(config, assembly, queue, queue.run)

    results = assembly.results()
    if tracker:
        tracker.save(results, report=True)
    return results


def search_tiles(
    jobs: Sequence[TileJob | FollowJob], queue: JobQueue[SearchSetup], tracker: Tracker | None
) -> Maxima:
    steps = {job.key: step for step, job in enumerate(tile_order(jobs))}

    def track(done: dict[str, Record]) -> None:
        if tracker and tracker.mlflow.is_idle:
            maxima = {steps[key]: record["upsilon"] for key, record in done.items()}
            tracker.mlflow.log_series({"tile_upsilon": maxima})

    done = queue.run(jobs, "Searching tiles", track)
    return {job.planned: fit_of(done[job.key]) for job in jobs if job.key in done}


def judge(
    config: Config,
    census: Future[Census] | None,
    jobs: Sequence[TileJob | FollowJob],
    plan: Plan,
    maxima: Maxima,
    queue: JobQueue[SearchSetup],
) -> tuple[Findings, list[Diagnostics], Chances]:
    """Candidates are listed by their rank in Gaussian noise, and then judged in the real noise."""
    dataset, ranking = queue.setup.dataset, None
    if census and maxima:
        ranking = measure_ranking(config, census.result(), maxima, queue.run)
    selection = selection_of(config, ranking, maxima)
    selection = replace(selection, has_rivals=Rules.of(queue.journal).has_rivals)
    findings = find_candidates(jobs, dataset, selection, queue.run, plan.chirp_tiles)
    found = findings.candidates
    if ranking is None:
        diagnostics = diagnose_all(found, dataset, config.tiles, np.zeros(len(found)))
        return findings, diagnostics, Chances.unknown(len(found))

    odds = ranking.log_odds([c.fit for c in found], [c.planned.tile for c in found])
    faps = np.asarray(ranking.fap(odds))
    diagnostics = diagnose_all(found, dataset, config.tiles, faps)
    likely = [
        (found[i], diagnostics[i]) for i in np.flatnonzero((odds > 0) | (faps <= DOUBTFUL_FAP))
    ]
    bands = measure_bands(config, ranking, maxima, likely, queue.run)
    sound = np.array([not each.misfit for each in diagnostics], bool)
    complete_above = selection.listed if config.background.trigger is None else inf
    return findings, diagnostics, chances_of(found, sound, ranking, bands, complete_above)


def sample_posteriors(
    config: Config,
    assembly: Assembly,
    queue: JobQueue[SearchSetup],
    run: Callable[[Sequence[Job], str], object],
) -> None:
    """Adds those that are done, also from an earlier run if this one asks for none."""
    named = zip(assembly.names, assembly.findings.candidates, strict=True)
    jobs = {name: posterior_job(c, config.posterior) for name, c in named if c.is_in_the_prior}
    if config.posterior.enabled:
        run([job for name, job in jobs.items() if name in assembly.plausible], "Posteriors")
    done = queue.stored(list(jobs.values()))
    assembly.posteriors = {name: done[job.key] for name, job in jobs.items() if job.key in done}
