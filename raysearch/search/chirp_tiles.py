"""Tiles of free chirps, which find single harmonics of binaries that are too eccentric for templates.

All harmonics of such a binary have one braking index, below a circular binary's. Where the data
cannot measure that index, the ordinary tiles find them. Where it would take too many bends, nothing
does. These tiles cover what lies between.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from math import ceil, log

import numpy as np

from raysearch.conditioning.prepare import Dataset
from raysearch.families.eccentric import braking_index
from raysearch.families.free_chirp import index_width
from raysearch.families.source import ONE_HARMONIC
from raysearch.search.observation import Observation
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import PAPER_MASSES, ChirpTile, Region, cut

# Low harmonics look heavier than their binary, and those of an EMRI far heavier. So a region that
# reaches the paper's heaviest mass is extended by this factor.
HEAVIER = 8.0
WIDTHS = 0.35, 0.2  # of a tile at most, in ln chirp_mass and ln f_in
TYPICAL_UPSILON = 100.0  # of a harmonic that can be found
# The range of the index over its error, from which the ordinary tiles lose a harmonic.
RESOLVED = 20.0
HIGHEST = 0.017  # Hz: no tile begins above this, where few loud harmonics lie
SHORTEST_LIFE = 0.7  # over the length of the data. Faster chirps would need too many bends


def _ranges(low: float, high: float, width: float) -> Iterator[tuple[float, float]]:
    edges = np.geomspace(low, high, ceil(log(high / low) / width) + 1)
    return pairwise([low, *(float(f"{edge:.7g}") for edge in edges[1:-1]), high])


def _tiles(region: Region, split: float) -> Iterator[ChirpTile]:
    index = float(braking_index(region.max_eccentricity)), float(braking_index(ONE_HARMONIC))
    low, high = region.chirp_mass
    masses = _ranges(low, HEAVIER * high if high >= PAPER_MASSES[1] else high, WIDTHS[0])
    bands = [part for band in cut(region.f_in, split) for part in _ranges(*band, WIDTHS[1])]
    return (ChirpTile(mass, band, index=index) for mass, band in product(masses, bands))


def _is_needed(tile: ChirpTile, duration: float) -> bool:
    if tile.f_in[0] > HIGHEST or tile.shortest_life < SHORTEST_LIFE * duration:
        return False
    width = index_width(tile.chirp_mass[1], tile.f_in[1], duration, TYPICAL_UPSILON)
    return bool(np.ptp(tile.index) > RESOLVED * width)


def chirp_tiles(
    region: Region, ladder: LadderSettings, dataset: Dataset
) -> Iterator[tuple[ChirpTile, Observation]]:
    """Those that the ordinary tiles need beside them, each with its data."""
    if region.max_eccentricity <= ONE_HARMONIC or ladder.seeding == "random":
        return
    for tile in _tiles(region, dataset.settings.split):
        seen = Observation.of(dataset.tranches(tile.f_in[0]))
        if _is_needed(tile, seen.duration):
            yield tile, seen
