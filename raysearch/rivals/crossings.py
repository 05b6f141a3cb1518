"""Which tracks come near each other, so that one source's power leaks into another's fit."""

from collections.abc import Sequence

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.families.family import Signal
from raysearch.families.template import chirp_of, is_free, named
from raysearch.physics.constants import DOPPLER
from raysearch.search.tiles import ONE_TIER, Tile
from raysearch.statistic.track import REFITS, frequencies

NEAR = 4  # bins of a tranche: tracks that come this close can leak into each other
ALONGSIDE = 0.1  # the share of their time for which two tracks must coincide, to be the same one

Between = Sequence[Array]  # the lowest and the highest of some tracks, as `frequencies`


def in_tile(tile: Tile, tranches: Tranches) -> Between:
    return [frequencies(track, tranches.duration) for track in tile.enclosing()]


def around(template: Array, tranches: Tranches) -> Between:
    if is_free(template):
        return [frequencies(chirp_of(template), tranches.duration)] * 2
    p = named(template)
    point = Tile((p.chirp_mass, p.chirp_mass), (p.f_in, p.f_in), p.eccentricity > ONE_TIER)
    return in_tile(point, tranches)


def meets(signals: Sequence[Signal], tracks: Between, tranches: Tranches) -> bool:
    """Whether any of their harmonics comes near any of the tracks."""
    low, high = tracks[0] - NEAR / tranches.length, tracks[1] + NEAR / tranches.length
    for harmonic in (each for signal in signals for each in signal.harmonics):
        own = frequencies(harmonic, tranches.duration)
        live = np.maximum(own, low)[:-1] < tranches.f_max
        under, over = own < low, own > high
        apart = (under[:-1] & under[1:]) | (over[:-1] & over[1:])
        if (live & ~apart).any():
            return True
    return False


def signals_meet(some: Sequence[Signal], other: Signal, tranches: Tranches) -> bool:
    tracks = (frequencies(harmonic, tranches.duration) for harmonic in other.harmonics)
    return any(meets(some, [track, track], tranches) for track in tracks)


def runs_alongside(one: Signal, other: Signal, tranches: Tranches) -> bool:
    """Whether they are, for a good part of the time, as close as a poor fit and its source can be."""
    duration = tranches.duration
    first, second = (
        np.array([frequencies(h, duration) for h in s.harmonics]) for s in (one, other)
    )
    close = np.abs(first[:, None] - second) < 3 * DOPPLER * second + 2 * REFITS / duration
    live = (second < tranches.f_max).any(axis=0)
    return bool(close.any(axis=(0, 1))[live].mean() > ALONGSIDE)
