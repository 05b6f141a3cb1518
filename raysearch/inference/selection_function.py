"""The share of sources that a search lists above some rank, at each of its census's places.

Given their overlap with a template, a faint source and a peak of noise are the same data. So the
search reaches a source's peak as often as it reached the peaks that its trials planted.
"""

from collections.abc import Callable

import numpy as np

from raysearch.common import Array
from raysearch.inference.census import FAINTEST, log_sources_at
from raysearch.inference.ranking import Ranking
from raysearch.inference.recovery import features

# Of Υ₁. Sources beyond the last are one in 3000 of those above SNR 8.
EDGES = np.append(np.geomspace(FAINTEST, 200, 90), np.geomspace(220, 13_000, 20))
HEIGHTS = np.sqrt(EDGES[1:] * EDGES[:-1])

Counts = Callable[[Array, Array, Array, Array], Array]  # `Prior.sources`, or `Prior.mixed`


class SelectionFunction:
    """Of the peaks from this rank and this Υ₁ on, in Gaussian noise."""

    def __init__(self, ranking: Ranking, rank: float = -np.inf, upsilon: float = 0.0) -> None:
        census, recovery = ranking.census, ranking.recovery
        self.places, counts = census.all_places, [len(own.area) for own in census.places]
        tiles = [p for p, count in zip(census.tiles, counts, strict=True) for _ in range(count)]
        self.is_circular = np.array([not planned.tile.eccentric for planned in tiles])
        # What each place stands for, in ln chirp_mass and ln f_in, times its eccentricities' share.
        self.areas = self.places.area[:, 0] / np.repeat(counts, counts)
        described = features(self.places, tiles)
        ranks = census.log_odds(self.places, HEIGHTS) - recovery.log_factor(described, HEIGHTS)
        listed = np.exp(log_sources_at(HEIGHTS) + recovery.log_reached(described, HEIGHTS))
        # (place, height): those that are listed, for one source above SNR 8.
        self.listed = listed * np.diff(EDGES) * (ranks >= rank) * (upsilon <= HEIGHTS)

    def total(self, everyone: Array, listed: Array, own: Array | slice = slice(None)) -> float:
        """The sum over these places of what is listed, given that and `everyone` for a unit area.

        A place has one orientation, and sources prefer some. Scaling to the plain sum of `everyone`
        removes most of the scatter that this causes.
        """
        areas = self.areas[own]
        weights = areas * self.places.preference[own, 0]
        weighted = weights @ everyone[own]
        return (
            float(weights @ listed[own] * (areas @ everyone[own]) / weighted) if weighted else 0.0
        )

    def sources(self, counts: Counts) -> float:
        """How many of these are listed."""
        places = self.places
        each = counts(places.chirp_mass, places.f_in, places.reach_cubed, np.sqrt(HEIGHTS))
        return self.total(each.mean(axis=1), (each * self.listed).sum(axis=1))
