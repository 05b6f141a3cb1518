"""The frequencies that tiles' tracks can reach: all of the data that their search needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.families.inspiral import Binary
from raysearch.search.tiles import ONE_TIER, Tile


def fastest_in(tile: Tile) -> Binary:
    """A binary whose track lies above all of the tile's."""
    e = 0.1 if tile.eccentric else ONE_TIER
    return Binary(1.01 * tile.chirp_mass[1], tile.f_in[1], eccentricity=e)


def reach_of(tile: Tile, duration: float) -> tuple[float, float]:
    """The lowest and highest frequency of the tile's tracks."""
    fastest = replace(fastest_in(tile), f_in=1.001 * tile.f_in[1])
    return tile.f_in[0], float(fastest.frequency(duration))


def band_of(tranches: Tranches, tile: Tile) -> Tranches:
    """A copy of what the tile's tracks can reach."""
    return tranches.band(*reach_of(tile, tranches.duration))


def bands_of(dataset: Dataset, tiles: Sequence[Tile]) -> Dataset:
    """The same for many tiles, with room for a follow-up's freer chirp mass."""
    bands = {}
    for seconds, tranches in dataset.by_length.items():
        if own := [t for t in tiles if dataset.settings.seconds(t.f_in[0]) == seconds]:
            masses, f = np.array([(t.chirp_mass[1], t.f_in[1]) for t in own]).T
            top = Binary(1.25 * masses, 1.001 * f).frequency(tranches.duration).max()
            bands[seconds] = tranches.band(min(t.f_in[0] for t in own), top)
    return replace(dataset, by_length=bands)
