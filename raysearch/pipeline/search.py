"""A search from start to finish. The command line and `find_sources` both call `run_search`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.summary import spectrogram
from raysearch.families.source import Source
from raysearch.inference.chances import Band, Chances, Threshold, chances_of
from raysearch.inference.diagnostics import Diagnostics, diagnose_all
from raysearch.inference.posterior import posterior_job
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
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
        judged = Judgement(*kept)
    else:
        ranking = (
            measure_ranking(config, census.result(), maxima, queue.run)
            if census and maxima
            else None
        )
        judged = judge(config, ranking, jobs, plan, maxima, queue)
    assembly = Assembly(
        config=config.as_dict(),
        search_id=journal.search_id,
        failures=queue.failures,
        dataset=dataset,
        overview=overview,
        jobs=jobs,
        plan=plan,
        findings=judged.findings,
        chances=judged.chances,
        diagnostics=judged.diagnostics,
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


class Judgement(NamedTuple):
    findings: Findings
    diagnostics: list[Diagnostics]
    chances: Chances
    bands: Sequence[Band] = ()  # what the surrogates measured of the real noise


def judge(
    config: Config,
    ranking: Ranking | None,
    jobs: Sequence[TileJob | FollowJob],
    plan: Plan,
    maxima: Maxima,
    queue: JobQueue[SearchSetup],
) -> Judgement:
    """Candidates are listed by their rank in Gaussian noise, and then judged in the real noise."""
    dataset, selection = queue.setup.dataset, selection_of(config, ranking, maxima)
    selection = replace(selection, has_rivals=Rules.of(queue.journal).has_rivals)
    findings = find_candidates(jobs, dataset, selection, queue.run, plan.chirp_tiles)
    found = findings.candidates
    if ranking is None:
        diagnostics = diagnose_all(found, dataset, config.tiles, np.zeros(len(found)))
        return Judgement(findings, diagnostics, Chances.unknown(len(found)))

    odds = ranking.log_odds([c.fit for c in found], [c.planned.tile for c in found])
    faps = np.asarray(ranking.fap(odds))
    diagnostics = diagnose_all(found, dataset, config.tiles, faps)
    likely = [
        (found[i], diagnostics[i]) for i in np.flatnonzero((odds > 0) | (faps <= DOUBTFUL_FAP))
    ]
    bands = measure_bands(config, ranking, maxima, likely, queue.run)
    trigger = config.background.trigger
    threshold = Threshold(upsilon=trigger) if trigger else Threshold(rank=selection.listed)
    has_sources = not config.data.time_reversed
    chances = chances_of(found, diagnostics, ranking, bands, threshold, with_rate=has_sources)
    return Judgement(findings, diagnostics, chances, bands)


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
