"""Detection efficiency: random sources in fresh noise, each searched blind in its whole tile."""

from dataclasses import replace
from itertools import product

import numpy as np

from raysearch.campaigns.efficiency import effective_snr, efficiencies, plot, region_of
from raysearch.campaigns.harmonics import HarmonicsJob, harmonics_job, judged
from raysearch.campaigns.injections import InjectionJob, Injections
from raysearch.cluster.runner import RayRunner
from raysearch.common import log
from raysearch.common.console import console
from raysearch.families.template import PARAMETERS, signal_of
from raysearch.inference.census import Census
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import is_same
from raysearch.jobs.job import Record
from raysearch.physics.population import COUNTED_SNR
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import load_dataset
from raysearch.pipeline.jobs import plan_of
from raysearch.pipeline.releases import Rules, with_own_trigger
from raysearch.pipeline.tracker import Tracker, open_tracker
from raysearch.pipeline.trials import measure_recovery
from raysearch.record.figures import png
from raysearch.record.files import write_bytes, write_csv
from raysearch.record.terminal import show_table
from raysearch.rivals.explanation import Explanation
from raysearch.search.plan import Plan
from raysearch.search.searcher import fit_of

Injection = InjectionJob | HarmonicsJob

SNRS = 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 13.0
FIRST_RELEASE_SNRS = 9.0, 11.0, 13.0
MOST_SPIN = 0.9, 0.8  # now, and in the first release
FILES = "injections.csv", "sensitivity.csv", "effective_snr.csv", "sensitivity.png"
FEW = 0.05  # found at the lowest SNR: with more, sources below it are missing from the count


def _jobs(config: Config, plan: Plan, ranking: Ranking, *, is_old: bool) -> list[Injection]:
    settings, census, jobs = config.sensitivity, ranking.census, list[Injection]()
    snrs = settings.snrs or (FIRST_RELEASE_SNRS if is_old else SNRS)
    band, e = settings.f_in or config.tiles.f_in, settings.eccentricity
    e, spin = e or config.tiles.eccentricities(eccentric=False), MOST_SPIN[is_old]
    injections = Injections(census, e, band, spin)
    uniform = is_old or settings.uniform or config.population.model == "flat"
    if not (uniform or census.sources @ injections.in_band):
        log.warning("The population has no source in this region, so the injections are uniform")
        uniform = True
    for snr, index in product(dict.fromkeys(snrs), range(settings.injections)):
        rng = np.random.default_rng([config.seed, 6, index, round(1000 * snr)])
        source, planned = injections.draw(rng, uniform=uniform)
        if source.has_harmonics:  # the paper's swarm cannot find it
            source = replace(source, anomaly=rng.uniform(0, 2 * np.pi))
            jobs.append(harmonics_job(source, snr, index, plan, ranking))
            continue
        for method in ["lattice", "swarm"][: 1 + settings.swarm]:
            jobs.append(InjectionJob(planned, source, snr, index, method, is_old))
    return sorted(jobs, key=lambda job: job.method)


def _candidates(
    ranking: Ranking, job: Injection, record: Record
) -> list[tuple[Explanation, float]]:
    """Each with its rank, the best first."""
    if isinstance(job, HarmonicsJob):
        return judged(record["candidates"], ranking)
    fit = fit_of(record)
    rank = float(ranking.log_odds([fit], [job.planned.tile])[0])
    return [(Explanation((signal_of(fit.template),), (fit.upsilon,)), rank)]


def _trial(config: Config, ranking: Ranking, job: Injection, record: Record) -> dict:
    source, dataset, trigger = job.source, ranking.census.dataset, config.background.trigger
    candidates = _candidates(ranking, job, record)
    passes = [
        ranking.fap(rank) <= config.sensitivity.fap if trigger is None else each.upsilon >= trigger
        for each, rank in candidates
    ]
    best, log_odds = candidates[0] if candidates else (None, np.nan)
    same = best is not None and is_same(
        best.harmonic, source, dataset.duration, dataset.finest.f_max
    )
    fitted = best.signal.described() if best else dict.fromkeys(PARAMETERS, np.nan)
    return (
        {"method": job.method, "snr": job.snr, "region": region_of(source, dataset.duration)}
        | {name: getattr(source, name) for name in (*PARAMETERS, "spin1", "spin2")}
        | {"upsilon": best.upsilon if best else np.nan, "seconds": record["seconds"]}
        | {"found": bool(same and passes[0]), "on_track": same, "log_odds": log_odds}
        | {
            "fap_global": float(ranking.fap(log_odds)),
            "merges": source.time_to_merger < dataset.duration,
        }
        | {"detections": int(sum(passes))}
        | {f"fitted_{name}": fitted[name] for name in ("chirp_mass", "eccentricity")}
    )


def _search_seconds(plan: Plan, jobs: list[Injection], done: dict[str, Record]) -> float:
    """An estimate for all the tiles on one worker, from the time that the injections' took."""
    own = [job for job in jobs if job.method == "lattice" and job.key in done]
    taken = sum(done[job.key]["seconds"] for job in own)
    return plan.seconds * taken / sum(job.cost for job in own) if own else np.nan


def _summaries(config: Config, table: list[dict], sources: float, costs: dict) -> list[dict]:
    """One for each method. `sources` is the number above COUNTED_SNR."""
    summaries = []
    for method in dict.fromkeys(row["method"] for row in table):
        own = [row for row in table if (row["method"], row["region"]) == (method, "all")]
        snr, error = effective_snr(own)
        summaries.append(
            {"method": method, "population": config.population.model, "fap": config.sensitivity.fap}
            | {"injections": sum(row["injections"] for row in own)}
            | {"effective_snr": snr, "effective_snr_error": error}
            | {"expected_detections": sources * (COUNTED_SNR / snr) ** 3 if snr > 0 else 0.0}
            | {"upper_bound": min(own, key=lambda row: row["snr"])["efficiency"] > FEW}
            | costs
        )
    return summaries


def _show(config: Config, origin: str, table: list[dict], summaries: list[dict]) -> None:
    trigger = config.background.trigger
    rule = f"a false-alarm probability of {config.sensitivity.fap:g} for the whole search"
    rule = rule if trigger is None else f"Υ₁ ≥ {trigger:g}, whatever its false-alarm probability"
    console.print(f"Injections in simulated noise, with the level and gaps of {origin}")
    console.print(f"A source is found at {rule}")
    show_table(
        ("method", "region", "SNR", "found", "68% interval", "seconds each"),
        [
            (r["method"], r["region"], f"{r['snr']:g}", f"{r['found']}/{r['injections']}",
             f"{r['low']:.0%} to {r['high']:.0%}", f"{r['seconds']:.2f}")
            for r in table
        ],
    )  # fmt: skip
    for s in summaries:
        text = (
            f"{'at most ' * s['upper_bound']}{s['effective_snr']:.2f} ± {s['effective_snr_error']:.2f}; "
            f"expected detections of {s['population']}: {s['expected_detections']:.3g}"
        )
        text = text if s["effective_snr"] > 0 else "unknown, since no source was found"
        console.print(f"Effective SNR, {s['method']}: {text}")


def _track(tracker: Tracker, table: list[dict], summaries: list[dict]) -> None:
    series = {
        f"efficiency/{r['method']}/snr {r['snr']:g}": {r["injections"]: r["efficiency"]}
        for r in table
        if r["region"] == "all"
    }
    for s, key in product(
        summaries, ("effective_snr", "effective_snr_error", "expected_detections")
    ):
        series[key if s["method"] == "lattice" else f"swarm/{key}"] = {0: s[key]}
    tracker.mlflow.log_series(series)
    for name in FILES:
        tracker.mlflow.log_file(tracker.folder / name)


def run_sensitivity(config: Config) -> int:
    runner = RayRunner(config.compute)
    with open_tracker(config) as tracker, runner:
        config = with_own_trigger(config, tracker.journal)
        with RayRunner(config.compute) as cleaner:
            dataset = load_dataset(config, tracker.journal, cleaner)
        prior = Prior(config.population, dataset.duration)
        plan, queue = plan_of(config, dataset, runner, tracker.journal)
        dataset = queue.setup.dataset
        census = Census(plan.tiles, dataset, config.tiles, prior)
        ranking = Ranking(census, measure_recovery(config, census, queue.run))
        jobs = _jobs(config, plan, ranking, is_old=not Rules.of(tracker.journal).ranks)
        done = queue.run(jobs, "Injections")

        trials = [_trial(config, ranking, job, done[job.key]) for job in jobs if job.key in done]
        table = efficiencies(trials)
        stated = config.background.trigger is None  # else there is no false-alarm probability
        costs = {"depth": plan.depth, "search_seconds": _search_seconds(plan, jobs, done)}
        summaries = _summaries(config, table, float(census.sources.sum()), costs) if stated else []
        for name, lines in zip(FILES, (trials, table, summaries), strict=False):
            write_csv(config.folder / name, (lines or [{}])[0], map(dict.values, lines))
        write_bytes(config.folder / FILES[-1], png(plot(table)))
        _show(config, dataset.origin, table, summaries)
        _track(tracker, table, summaries)
        tracker.name_failures(queue.failures)
    return tracker.exit_code
