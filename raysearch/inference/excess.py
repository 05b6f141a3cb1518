"""The peaks that real noise has beyond those of Gaussian noise, band by band.

Peaks are compared by their rarity z: Gaussian noise gives a tile exp(-z) peaks above that rank.
In real noise that count is multiplied by a scale. A disturbed band also has a tail of loud peaks,
whose number falls only as a power of Υ₁.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.families.template import Template
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.search.tiles import Tile

NARROWEST, FEWEST_TILES = 1.15, 4  # of a band: the ratio of its ends, and its circular tiles

# The scale comes from the maxima that this many peaks exceed. Louder ones may be sources, and
# leaving them out is no bias.
TYPICAL = 0.03, 1.0
SCATTER = 0.3  # of the scale's logarithm, before any peak is seen

# A tail has A (1 + z / DOUBLING)^-k peaks in a tile. A and k are uniform in their logarithms.
DOUBLING = 25.0  # this much rarity doubles a typical peak's Υ₁
SIZES = np.geomspace(0.01, 300, 40)[:, None]  # A
SLOPES = np.geomspace(1.5, DOUBLING, 24)  # k: from that of sources to that of Gaussian noise
EVIDENT = 100.0  # the Bayes factor from which a band has a tail
FAST = 300.0  # bins: a track that drifts through more is not made of a few lines


def drift_of(track: Template, duration: float) -> float:
    """The frequency bins of 1 / `duration` that it passes through, at its first rate."""
    return float(newtonian_fdot(track.chirp_mass, track.f_in) * duration**2)


def frequency_bands(tiles: Sequence[Tile]) -> list[list[Tile]]:
    """The tiles in groups, by their lowest frequency. The last group takes what is left over."""
    bands: list[list[Tile]] = [[]]

    def is_full(band: list[Tile], up_to: float) -> bool:
        enough = sum(not tile.eccentric for tile in band) >= FEWEST_TILES
        return enough and up_to >= NARROWEST * band[0].f_in[0]

    for low, group in groupby(sorted(tiles, key=lambda t: t.f_in), lambda t: t.f_in[0]):
        if is_full(bands[-1], low):
            bands.append([])
        bands[-1] += group
    if len(bands) > 1 and not is_full(bands[-1], limits(bands[-1])[1]):
        bands[-2:] = [bands[-2] + bands[-1]]
    return bands


def limits(band: Sequence[Tile]) -> tuple[float, float]:
    return min(tile.f_in[0] for tile in band), max(tile.f_in[1] for tile in band)


def scale_of(rarities: Array) -> float:
    """From some tiles' maxima. Gaussian noise is the floor."""
    counts = np.exp(-np.maximum(rarities, -1))
    seen = ((TYPICAL[0] < counts) & (counts < TYPICAL[1])).sum()
    expected = (np.clip(counts, *TYPICAL) - TYPICAL[0]).sum()
    return float(max((SCATTER**-2 + seen) / (SCATTER**-2 + expected), 1))


def _log_tails(rarity: Array | float) -> Array:
    """The logarithm of each possible tail's count: (..., size, slope)."""
    louder = np.log1p(np.maximum(rarity, 0) / DOUBLING)
    return np.log(SIZES) - SLOPES * louder[..., None, None]


def log_bayes_factors(rarities: Array) -> Array:
    """(size, slope): of each possible tail against none, given some surrogates' maxima.

    A maximum of rarity below 0 tells only that the tile had no peak above that.
    """
    z, seen = np.maximum(rarities, 0), rarities > 0
    nodes, weights = special.roots_hermitenorm(7)  # to average over the unknown scale
    log_scales, log_tails = SCATTER * nodes[:, None], _log_tails(z)
    gaussian = log_scales - z  # (scale, maximum): the logarithm of both the count and the density
    none_above = np.log(weights) - np.exp(gaussian).sum(axis=1)
    without = special.logsumexp(none_above + gaussian @ seen)
    tails = log_tails + np.log(SLOPES / (DOUBLING + z[:, None, None]))  # their densities
    both = np.logaddexp(gaussian[..., None, None], tails)[:, seen].sum(axis=1)
    with_tail = special.logsumexp(none_above[:, None, None] + both, axis=0)
    return with_tail - np.exp(log_tails).sum(axis=0) - without


def has_tail(rarities: Array) -> bool:
    factors = log_bayes_factors(rarities)
    return bool(special.logsumexp(factors) > np.log(EVIDENT * factors.size))


@dataclass(frozen=True, eq=False)
class Excess:
    """Of one band."""

    scale: float = 1.0
    tail: Array | None = None  # if it is disturbed: the `log_bayes_factors`

    def rarity(self, gaussian: float) -> float:
        """Of a peak in this noise. The tail is the mean of all that fit, so few surrogates give
        a heavy one."""
        log_count = np.log(self.scale) - gaussian
        if self.tail is not None:
            log_tail = special.logsumexp(special.log_softmax(self.tail) + _log_tails(gaussian))
            log_count = np.logaddexp(log_count, log_tail)
        return float(-log_count)
