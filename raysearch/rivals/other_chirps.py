"""Chirps that are no binary's, such as the harmonics of an extreme mass-ratio inspiral (EMRI).

One of them alone can pass for a binary. But it has others beside it, from the same place on the sky
and rising at about the same relative rate.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from raysearch.common import Array
from raysearch.families.family import Signal
from raysearch.families.free_chirp import INDICES, index_width
from raysearch.families.template import is_free, named, signal_of
from raysearch.physics.constants import ROEMER
from raysearch.physics.newtonian import apparent_mass
from raysearch.physics.population import HIGHLY_ECCENTRIC_SHARE
from raysearch.physics.response import Harmonic, direction_of
from raysearch.rivals.explanation import OTHER_CHIRP, Explanation
from raysearch.rivals.nearby import Nearby
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import ChirpTile

# Such chirps, for each binary. It is far too few for the heaviest, but with more of them noise would
# often decide between the two.
SHARE = 0.01
LIGHTEST = 40.0  # solar masses: an EMRI's loud harmonics look like chirp masses of 50 and more
HIGHEST = 0.02  # Hz: no harmonics are sought beside a chirp above this
FREQUENCIES = np.geomspace(1 / 2.2, 2.2, 9)  # the edges of their tiles, over the chirp's f_in
GROWTH = 1.5  # the factor within which their ḟ / f lies
SAME_PLACE = 1.0  # rad: the most by which the Doppler phases of two harmonics differ
APART = 2e-3  # relatively: the least by which their frequencies differ
LEAST_UPSILON, MOST_IN_A_TILE, SECONDS = 80.0, 3, 0.25


def _price(chirp: Fit, duration: float, share: float) -> float:
    """For the free braking index, and for the rarity of such chirps."""
    p = named(chirp.template)
    width = index_width(p.chirp_mass, p.f_in, duration, max(chirp.upsilon, 1))
    return float(np.log1p((np.ptp(INDICES) / width) ** 2 / (2 * np.pi)) - 2 * np.log(share))


def harmonic_price(peak: Fit, duration: float) -> float:
    """What a free chirp pays as one harmonic of an eccentric binary. A template pays nothing."""
    return _price(peak, duration, HIGHLY_ECCENTRIC_SHARE) if is_free(peak.template) else 0.0


def as_other_chirp(chirp: Fit, duration: float) -> Explanation:
    price = _price(chirp, duration, SHARE)
    return Explanation((signal_of(chirp.template),), (chirp.upsilon,), price, (OTHER_CHIRP,))


def _growth(harmonic: Harmonic) -> float:
    start = harmonic.track(0.0)
    return float(start.fdot / start.f)


def _in_the_ecliptic(signal: Signal) -> Array:
    return direction_of(signal.angles.longitude, signal.angles.latitude)[:2]


def are_of_one_source(one: Explanation, other: Explanation) -> bool:
    """Whether two chirps come from one place, and rise alike."""
    f = min(each.harmonic.track(0.0).f for each in (one, other))
    apart = np.linalg.norm(_in_the_ecliptic(one.signal) - _in_the_ecliptic(other.signal))
    unlike = abs(np.log(_growth(one.harmonic) / _growth(other.harmonic)))
    return bool(2 * np.pi * f * ROEMER * apart < SAME_PLACE and unlike < 1.2 * np.log(GROWTH))


def may_have_others(chirp: Fit) -> bool:
    return chirp.parameters.chirp_mass > LIGHTEST and chirp.parameters.f_in < HIGHEST


def with_others(nearby: Nearby, chirp: Explanation) -> Explanation:
    """A single chirp, with all the others of its source that can be found."""
    tranches, whole, nearby = nearby.data.tranches, chirp, nearby.without(chirp.signal)
    held = (np.array([10, tranches.gain.shape[1] - 10]) + tranches.first_bin) / tranches.length
    edges = np.unique(np.clip(chirp.signal["f_in"] * FREQUENCIES, *np.maximum(held, 6e-4)))
    growths = _growth(chirp.harmonic) * np.array([GROWTH**-1, GROWTH])
    place = tuple(_in_the_ecliptic(chirp.signal).tolist())
    for low, high in pairwise(edges.tolist()):
        masses = apparent_mass(np.array([high, low]), growths * [high, low]).tolist()
        tile = ChirpTile(tuple(masses), (low, high), index=INDICES, place=place)
        for _ in range(MOST_IN_A_TILE):
            fit = nearby.best_in(tile, SECONDS)
            if not fit or fit.upsilon < LEAST_UPSILON:
                break
            other = as_other_chirp(fit, tranches.duration)
            # One at the same frequency is a rest of the first, or the other of a pair.
            is_apart = abs(other.signal["f_in"] / chirp.signal["f_in"] - 1) > APART
            if is_apart and are_of_one_source(chirp, other):
                whole = together(whole, other)
            nearby = nearby.without(other.signal)
    return whole


def together(first: Explanation, more: Explanation) -> Explanation:
    """An other chirp with more of its harmonics."""
    signals, upsilons = first.signals + more.signals, first.upsilons + more.upsilons
    order = np.argsort(upsilons)[::-1]
    signals, upsilons = tuple(signals[i] for i in order), tuple(upsilons[i] for i in order)
    return replace(first, signals=signals, upsilons=upsilons)
