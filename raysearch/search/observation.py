"""The part of the data that a tile's lattice reads."""

from dataclasses import dataclass

from raysearch.conditioning.tranches import Tranches
from raysearch.physics.constants import YEAR
from raysearch.physics.orbits import Orbits
from raysearch.search.strips import StripTile
from raysearch.search.tiles import ChirpTile, Tile

LIFE_USED = 0.85  # of the tile's shortest life. The rest holds 9% of SNR², and most of the cost
# Eccentric tiles read less. Above SHALLOW Hz their bends are so many that they read only half.
ECCENTRIC_LIFE_USED, SHALLOW, SHALLOW_LIFE_USED = 0.8, 0.02, 0.55
STRIP_LIFE_USED = 0.95  # of a circular strip. Eccentric strips are shallow at any frequency


@dataclass(frozen=True)
class Observation:
    """What a lattice depends on, of the data."""

    n_tranches: int
    tranche: float  # s
    f_max: float  # Hz
    orbits: Orbits

    @classmethod
    def of(cls, tranches: Tranches) -> "Observation":
        return cls(len(tranches.gain), tranches.length, tranches.f_max, tranches.orbits)

    @property
    def duration(self) -> float:
        return self.n_tranches * self.tranche


def is_shallow(tile: Tile) -> bool:
    is_fast = tile.f_in[0] >= SHALLOW or isinstance(tile, StripTile)
    return tile.eccentric and is_fast and not isinstance(tile, ChirpTile)


def life_used(tile: Tile) -> float:
    if is_shallow(tile):
        return SHALLOW_LIFE_USED
    if isinstance(tile, StripTile):
        return STRIP_LIFE_USED
    return ECCENTRIC_LIFE_USED if tile.eccentric else LIFE_USED


def span_used(tile: Tile, seen: Observation) -> float:
    """The seconds of data that the lattice and the block ladder read."""
    lasts = tile.longest_in_band(seen.f_max)
    return float(min(seen.duration, life_used(tile) * tile.shortest_life, lasts))


def longest_segment(tile: Tile) -> float:
    """Beyond this, the antenna pattern or the Doppler shift's curvature spoils a map cell."""
    return float(min(YEAR / 6, (8 / (4e-18 * tile.f_in[1])) ** (1 / 3)))
