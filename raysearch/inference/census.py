"""How many sources and how many peaks of noise each tile holds, and so the odds of a peak.

This needs only the plan. What the search reaches of them is measured apart, in `recovery.py`.
"""

from collections.abc import Sequence

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.inference.peaks import Peaks, spread_over
from raysearch.inference.prior import Prior
from raysearch.physics.population import COUNTED_SNR, ECCENTRIC_SHARE
from raysearch.search.effort import PlannedTile
from raysearch.search.tiles import Region

FAINTEST = 20.0  # Υ₁: the expansion of the odds fails below it
SCATTERED = 28.0  # noise lifts more sources to a Υ₁ than it lowers, by exp(this / Υ₁)


def log_sources_at(upsilon: Array) -> Array:
    """The logarithm of the sources' peaks per unit of Υ₁, for one source above COUNTED_SNR."""
    return np.log(1.5 * COUNTED_SNR**3) + SCATTERED / upsilon - 2.5 * np.log(upsilon)


class Census:
    """Of these tiles. Its arrays have one value for each, in their order."""

    def __init__(
        self, tiles: Sequence[PlannedTile], dataset: Dataset, region: Region, prior: Prior
    ) -> None:
        self.tiles, self.dataset, self.region, self.prior = tiles, dataset, region, prior
        boxes = [planned.tile for planned in tiles]
        weights = np.array(
            [(t.sources(dataset.duration) + 1e-30, np.prod(t.widths)) for t in boxes]
        )
        circular = np.array([not tile.eccentric for tile in boxes])
        weights *= np.where(circular, 1, ECCENTRIC_SHARE)[:, None]
        shares = weights / weights.sum(axis=0) @ [0.7, 0.3]
        counts = 6 + (np.clip(60 * len(tiles), 2000, 12_000) * shares).astype(int)
        places, ends = spread_over(boxes, counts, dataset, region), np.cumsum(counts)
        self.all_places = places
        self.places = [
            places.part(slice(end - n, end)) for end, n in zip(ends, counts, strict=True)
        ]

        def by_tile(values: Array) -> Array:
            return np.add.reduceat(values[:, 0], ends - counts) / counts

        where = places.chirp_mass, places.f_in, places.reach_cubed
        # The sources above COUNTED_SNR: the population's circular ones, and the whole prior's.
        self.sources = circular * by_tile(prior.sources(*where) * places.area)
        self.weights = by_tile(prior.mixed(*where) * places.area)
        # The Υ₁ that one peak of noise exceeds. Each pass brings it ten times closer.
        self.highest = np.full(len(tiles), 60.0)
        for _ in range(4):
            density = np.exp(places.log_density(self.highest.repeat(counts)[:, None]))
            self.highest = np.maximum(self.highest + 2 * np.log(2 * by_tile(density)), FAINTEST)

    @property
    def seconds(self) -> Array:
        return np.array([planned.seconds for planned in self.tiles])

    @property
    def sampling(self) -> Array:
        """The chances with which to draw tiles, to measure the false alarms best in a given time.

        A tile's share of the false alarms goes as its sources just above the noise.
        """
        chances = self.weights * self.highest**-2.5 / np.sqrt(self.seconds)
        return chances / chances.sum()

    def draw(self, chances: Array, count: int) -> list[int]:
        """The indices of so many tiles, evenly spread over their chances in the order of frequency."""
        order = np.argsort([planned.tile.f_in[0] for planned in self.tiles], kind="stable")
        places = (np.arange(count) + 0.5) / max(count, 1) * chances.sum()
        return order[np.cumsum(chances[order]).searchsorted(places)].tolist()

    def log_odds(self, peaks: Peaks, upsilon: Array) -> Array:
        """The density of sources' peaks over the Kac-Rice density of noise's."""
        loud = np.maximum(upsilon, FAINTEST)
        counted = self.prior.mixed(peaks.chirp_mass, peaks.f_in, peaks.reach_cubed, loud**0.5)
        sources = np.log(counted * peaks.preference * peaks.area) + log_sources_at(loud)
        return sources - peaks.log_density(loud) + (upsilon - loud) / 2
