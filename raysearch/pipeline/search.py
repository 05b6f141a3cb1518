"""A search from start to finish. The command line and `find_sources` both call `run_search`."""

from collections.abc import Callable, Sequence
from math import inf

from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.summary import spectrogram
from raysearch.inference.diagnostics import diagnose_all
from raysearch.inference.posterior import posterior_job
from raysearch.inference.prior import Prior
from raysearch.physics.source import Source
from raysearch.pipeline.backgrounds import measure_backgrounds
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import sources_to_score
from raysearch.pipeline.jobs import first_jobs
from raysearch.pipeline.selection import Maxima, begin_ranking, selection_of, with_own_trigger
from raysearch.pipeline.tracker import Tracker
from raysearch.record.assemble import Assembly, tile_order
from raysearch.record.journal import memory_journal
from raysearch.record.results import Results
from raysearch.runners.base import Runner
from raysearch.runners.queue import JobQueue
from raysearch.search.candidates import find_candidates
from raysearch.search.jobs import FollowJob, Job, Record, TileJob, fit_of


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

    ranking_of = begin_ranking(config, dataset, prior, plan.tiles)
    maxima = search_tiles(jobs, queue, tracker)
    ranking = ranking_of(maxima)
    selection = selection_of(config, ranking, maxima)
    findings = find_candidates(jobs, dataset, selection, queue.run)
    assembly = Assembly(
        config=config.as_dict(),
        search_id=journal.search_id,
        failures=queue.failures,
        dataset=dataset,
        overview=overview,
        jobs=jobs,
        plan=plan,
        findings=findings,
        ranking=ranking,
        complete_above=selection.listed if config.background.trigger is None else inf,
        diagnostics=diagnose_all(findings.candidates, dataset, config.tiles, ranking),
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
    jobs: Sequence[TileJob | FollowJob], queue: JobQueue, tracker: Tracker | None
) -> Maxima:
    steps = {job.key: step for step, job in enumerate(tile_order(jobs))}

    def track(done: dict[str, Record]) -> None:
        if tracker and tracker.mlflow.is_idle:
            maxima = {steps[key]: record["upsilon"] for key, record in done.items()}
            tracker.mlflow.log_series({"tile_upsilon": maxima})

    done = queue.run(jobs, "Searching tiles", track)
    return {job.planned: fit_of(done[job.key]) for job in jobs if job.key in done}


def sample_posteriors(
    config: Config, assembly: Assembly, queue: JobQueue, run: Callable[[Sequence[Job], str], object]
) -> None:
    """Adds those that are done, also from an earlier run if this one asks for none."""
    named = zip(assembly.names, assembly.findings.candidates, strict=True)
    jobs = {name: posterior_job(c, config.posterior) for name, c in named if c.line is None}
    if config.posterior.enabled:
        run([job for name, job in jobs.items() if name in assembly.plausible], "Posteriors")
    done = queue.stored(list(jobs.values()))
    assembly.posteriors = {name: done[job.key] for name, job in jobs.items() if job.key in done}
