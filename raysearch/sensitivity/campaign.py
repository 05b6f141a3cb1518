"""A campaign of injections from start to finish, for the command line and `measure_sensitivity`."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from raysearch.common import log
from raysearch.common.threads import in_threads
from raysearch.conditioning.prepare import Dataset
from raysearch.inference.census import Census
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.selection_function import SelectionFunction
from raysearch.jobs.journal import Journal
from raysearch.physics.population import COUNTED_SNR
from raysearch.pipeline.config import Config
from raysearch.pipeline.jobs import plan_of
from raysearch.pipeline.releases import Rules, with_own_trigger
from raysearch.pipeline.search import judge, search_tiles
from raysearch.pipeline.trials import measure_recovery
from raysearch.record.results import Columns
from raysearch.search.jobs import TileJob
from raysearch.search.plan import Plan
from raysearch.sensitivity.efficiency import effective_snr, efficiencies
from raysearch.sensitivity.in_data import NewRunner, RawData, SearchedData
from raysearch.sensitivity.in_noise import trials_in_noise
from raysearch.sensitivity.injections import Injection, Injections
from raysearch.sensitivity.results import Sensitivity
from raysearch.sensitivity.trials import Trial, row_of, volumes_of
from raysearch.sensitivity.volume import sensitive_volumes

SNRS, FIRST_RELEASE_SNRS = (6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 13.0), (9.0, 11.0, 13.0)
MOST_SPIN, FIRST_RELEASE_SPIN = 0.9, 0.8
FEW = 0.05  # found at the lowest SNR: with more, sources below it are missing from the count


def run_campaign(
    config: Config, dataset: Dataset, raw: RawData | None, new_runner: NewRunner, journal: Journal
) -> Sensitivity:
    """The injections go into the `raw` data of the data set, or without those into fresh noise."""
    config, is_old = with_own_trigger(config, journal), not Rules.of(journal).ranks
    with new_runner() as runner:
        plan, queue = plan_of(config, dataset, runner, journal)
        prior = Prior(config.population, dataset.duration)
        census = Census(plan.tiles, queue.setup.dataset, config.tiles, prior)
        injections = _draw(config, census, is_old=is_old)
        ranking = Ranking(census, measure_recovery(config, census, queue.run))
        if raw:
            jobs = [TileJob(planned) for planned in plan.tiles]
            judged = judge(config, ranking, jobs, plan, search_tiles(jobs, queue, None), queue)
        else:
            swarm = config.sensitivity.swarm
            trials = trials_in_noise(
                injections, plan, ranking, queue.run, swarm=swarm, is_old=is_old
            )
    if raw:
        searched = SearchedData(config, raw, plan, ranking, judged, new_runner)
        trials = searched.trials(injections, journal, queue.failures)
    return _summed_up(config, trials, plan, ranking, queue.failures)


def _draw(config: Config, census: Census, *, is_old: bool) -> list[Injection]:
    settings = config.sensitivity
    snrs, spin = (FIRST_RELEASE_SNRS, FIRST_RELEASE_SPIN) if is_old else (SNRS, MOST_SPIN)
    eccentricity = settings.eccentricity or config.tiles.eccentricities(eccentric=False)
    injections = Injections(census, eccentricity, settings.f_in or config.tiles.f_in, spin)
    uniform = is_old or settings.uniform or config.population.model == "flat"
    if not (census.sources @ injections.in_band or uniform):
        log.warning("The population has no source in this region, so the injections are uniform")
        uniform = True
    wanted = product(dict.fromkeys(settings.snrs or snrs), range(settings.injections))
    return in_threads(
        lambda own: injections.draw(config.seed, *own, uniform=uniform), wanted, most=8
    )


def _search_seconds(plan: Plan, trials: Sequence[Trial]) -> float:
    """An estimate for all the tiles on one worker, from the time that the injections' tiles took."""
    own = [t for t in trials if t.method == "lattice" and not t.injection.source.has_harmonics]
    planned = sum(trial.injection.planned.seconds for trial in own)
    return plan.seconds * sum(trial.seconds for trial in own) / planned if own else np.nan


def _summaries(config: Config, table: list[dict], sources: float) -> list[dict]:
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
        )
    return summaries


def _columns(table: Sequence[dict[str, Any]]) -> Columns:
    return {key: np.array([row[key] for row in table]) for key in (table[0] if table else ())}


def _summed_up(
    config: Config, trials: Sequence[Trial], plan: Plan, ranking: Ranking, failures: dict[str, str]
) -> Sensitivity:
    settings, census, trigger = config.sensitivity, ranking.census, config.background.trigger
    listed = [
        row_of(t, v, config, ranking) for t, v in zip(trials, volumes_of(trials), strict=True)
    ]
    table, summaries, volumes = efficiencies(listed), [], []
    if trigger is None:  # else no false-alarm probability is stated, and so no sensitivity
        threshold = f"a false-alarm probability of {settings.fap:g} for the whole search"
        seconds = _search_seconds(plan, trials) if settings.into == "noise" else np.nan
        costs = {"depth": plan.depth, "search_seconds": seconds}
        summaries = [s | costs for s in _summaries(config, table, float(census.sources.sum()))]
        selection = SelectionFunction(ranking, ranking.threshold(-np.log1p(-settings.fap)))
        low, high = np.clip(settings.f_in or config.tiles.f_in, *config.tiles.f_in).tolist()
        own = [row for row in listed if row["method"] == "lattice"]
        volumes = sensitive_volumes(own, selection, config.tiles.chirp_mass, (low, high))
    else:
        threshold = f"Υ₁ ≥ {trigger:g}, whatever its false-alarm probability"
    about = {
        "into": settings.into,
        "origin": census.dataset.origin,
        "threshold": threshold,
        "failures": failures,
    }
    return Sensitivity(about, *map(_columns, (listed, table, summaries, volumes)))
