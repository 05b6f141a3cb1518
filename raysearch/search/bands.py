"""The frequencies that tiles' tracks can reach: all of the data that their search needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.families.family import Signal
from raysearch.families.inspiral import Binary
from raysearch.search.tiles import Tile
from raysearch.statistic.track import Remainder

HARMONICS = 0.2, 6.0  # the frequencies of all that matter, over that of one of the loudest
SPIN_ROOM = 0.15  # relative, in the time at which a track reaches a frequency
STEPS = 128  # in time, at which a tile's reach is computed


def reach_of(tile: Tile, duration: float) -> tuple[float, float]:
    """The lowest and highest frequency of the tile's tracks."""
    fastest = replace(tile, f_in=(tile.f_in[0], 1.001 * tile.f_in[1])).enclosing()[1]
    return tile.f_in[0], float(fastest.frequency(duration))


def reach_in_time(tile: Tile, tranches: Tranches) -> tuple[Array, Array]:
    """The same in each tranche, with room for the spins that hasten or delay a track."""
    (low, high), (slowest, fastest) = reach_of(tile, tranches.duration), tile.enclosing()
    edges = np.linspace(0, tranches.duration, STEPS + 1)
    step = (tranches.times / edges[1]).astype(int)
    lowest = np.clip(slowest.frequency((1 - SPIN_ROOM) * edges), low, high)[step]
    highest = np.clip(1.001 * fastest.frequency((1 + SPIN_ROOM) * edges), low, high)[step + 1]
    return lowest, highest


def band_of(tranches: Tranches, tile: Tile, removed: Sequence[Signal] = ()) -> Tranches:
    """A copy of what the tile's tracks can reach, without these signals."""
    return Remainder(tranches, removed).band(*reach_of(tile, tranches.duration))


def bands_of(dataset: Dataset, tiles: Sequence[Tile], *, harmonics: bool = False) -> Dataset:
    """The same for many tiles, with room for a freer chirp mass, and if asked for other harmonics."""
    bands = {}
    for seconds, tranches in dataset.by_length.items():
        if own := [t for t in tiles if dataset.settings.seconds(t.f_in[0]) == seconds]:
            masses, f = np.array([(t.chirp_mass[1], t.f_in[1]) for t in own]).T
            top = Binary(1.25 * masses, 1.001 * f).frequency(tranches.duration).max()
            below, above = HARMONICS if harmonics else (1, 1)
            bands[seconds] = tranches.band(below * min(t.f_in[0] for t in own), above * top)
    return replace(dataset, by_length=bands)
