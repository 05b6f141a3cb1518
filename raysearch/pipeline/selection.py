"""Which of a search's peaks become candidates: those of the highest rank, or above a trigger."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.inference.census import FAINTEST, Census
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.jobs.job import RunJobs
from raysearch.pipeline.config import Config
from raysearch.pipeline.trials import measure_recovery
from raysearch.rivals.candidate import Selection
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile

Maxima = dict[PlannedTile, Fit]

TRIGGER = 90.0  # Υ₁, where there is no rank to go by
# The false alarms for each tile, down to which peaks are tried with other harmonics.
FOLLOWED = 0.15
PER_TILE, FEWEST, MOST = 0.05, 0.1, 30  # the false alarms that a search lists


def begin_census(
    config: Config, dataset: Dataset, prior: Prior, tiles: Sequence[PlannedTile]
) -> Future[Census] | None:
    """It needs only the plan, so a thread takes it during the search. A follow-up has none."""
    if config.follow.results is not None:
        return None
    thread = ThreadPoolExecutor(1)
    census = thread.submit(Census, tiles, dataset, config.tiles, prior)
    thread.shutdown(wait=False)
    return census


def measure_ranking(config: Config, census: Census, maxima: Maxima, run: RunJobs) -> Ranking:
    """In Gaussian noise, of the tiles that have a maximum."""
    recovery = measure_recovery(config, census, run)
    if len(maxima) < len(census.tiles):
        census = Census(list(maxima), census.dataset, census.region, census.prior)
    return Ranking(census, recovery)


def selection_by_rank(ranking: Ranking, faintest: float = FAINTEST) -> Selection:
    """A peak under the `faintest` Υ₁ has no rank."""

    def rank(fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        audible = [fit.upsilon >= faintest for fit in fits]
        return np.where(audible, ranking.log_odds(fits, tiles), -np.inf)

    count = len(ranking.census.tiles)
    listed = ranking.threshold(np.clip(PER_TILE * count, FEWEST, MOST))
    return Selection(listed, listed, rank, min(ranking.threshold(FOLLOWED * count), listed))


def selection_of(config: Config, ranking: Ranking | None, maxima: Maxima) -> Selection:
    """By rank, the best peak is listed even if it is no better than noise."""
    if config.background.trigger is not None or ranking is None:
        trigger = config.background.trigger or TRIGGER
        return Selection(trigger, trigger)
    loudest = max(fit.upsilon for fit in maxima.values())
    if not loudest > 0:  # the data are empty
        return selection_by_rank(ranking)
    selection = selection_by_rank(ranking, min(loudest * (1 - 1e-6), FAINTEST))
    best = selection.rank(list(maxima.values()), [planned.tile for planned in maxima]).max()
    return replace(selection, listed=min(selection.listed, best - 1e-6))
