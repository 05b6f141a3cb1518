"""Which of a search's peaks become candidates: those of the highest rank, or above a trigger."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import FAINTEST, Ranking
from raysearch.pipeline.config import Config
from raysearch.record.journal import Journal
from raysearch.search.candidates import Selection
from raysearch.search.effort import PlannedTile
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile

Maxima = dict[PlannedTile, Fit]

TRIGGER = 90.0  # Υ₁, where there is no rank to go by
PER_TILE, FEWEST, MOST = 0.05, 0.1, 30  # the false alarms that a search lists


def with_own_trigger(config: Config, journal: Journal) -> Config:
    """A follow-up has no rank, and a search that began with a trigger keeps it."""
    ranked = journal.is_ranked and config.follow.results is None
    if ranked or config.background.trigger is not None:
        return config
    return replace(config, background=replace(config.background, trigger=TRIGGER))


def ranking_of(config: Config, dataset: Dataset, prior: Prior, maxima: Maxima) -> Ranking | None:
    """None unless some tile was searched blind."""
    if config.follow.results is not None or not maxima:
        return None
    modelled = config.ladder.seeding == "lattice"
    ranking = Ranking(list(maxima), dataset, config.tiles, prior, modelled=modelled)
    ranking.calibrate({planned.tile: fit.upsilon for planned, fit in maxima.items()})
    return ranking


def selection_of(config: Config, ranking: Ranking | None, maxima: Maxima) -> Selection:
    """By rank, the best peak is listed even if it is no better than noise."""
    if config.background.trigger is not None or ranking is None:
        trigger = config.background.trigger or TRIGGER
        return Selection(trigger, trigger)

    def rank(fits: Sequence[Fit], tiles: Sequence[Tile]) -> Array:
        audible = [fit.upsilon >= FAINTEST for fit in fits]
        return np.where(audible, ranking.log_odds(fits, tiles), -np.inf)

    least = ranking.threshold(np.clip(PER_TILE * len(maxima), FEWEST, MOST))
    best = rank(list(maxima.values()), [planned.tile for planned in maxima]).max()
    return Selection(min(least, best - 1e-6) if np.isfinite(best) else least, least, rank)
