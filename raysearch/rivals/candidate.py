"""A source that a search lists, and the rule by which peaks are ranked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, log, nan

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal
from raysearch.families.template import Template, is_free, is_template, signal_of
from raysearch.physics.newtonian import apparent_mass
from raysearch.rivals.explanation import GALACTIC_BINARY, OTHER_CHIRP, OUTSIDE_REGION, Explanation
from raysearch.rivals.other_chirps import harmonic_price
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import ECCENTRIC_PRICE
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Tile
from raysearch.statistic.track import Remainder

LOUD = 95.0  # the score from which a candidate is hardly noise, and can disturb distant tracks


def _by_upsilon(fits: Sequence[Fit], _: Sequence[Tile]) -> Array:
    return np.array([fit.upsilon for fit in fits])


@dataclass(frozen=True)
class Selection:
    listed: float  # the rank from which a fit is a candidate
    hiding: float  # the rank from which its tile is searched again
    rank: Callable[[Sequence[Fit], Sequence[Tile]], Array] = _by_upsilon
    followed: float = inf  # the rank from which a fainter peak is tried with other harmonics
    has_rivals: bool = True  # else each peak is taken for the template that found it, or for a line

    def plausible(self, fit: Fit, rank: float) -> float:
        """The Υ₁ from which a fit like this one, of this rank, is likelier a source than noise."""
        return self.listed if self.rank is _by_upsilon else fit.upsilon - 2 * rank

    def order(self, fits: Sequence[Fit], tiles: Sequence[Tile]) -> tuple[Array, Array]:
        """The indices of the fits, the likeliest first, and their ranks in that order.

        Of a source's fits in a circular and an eccentric tile, the first is the one that is listed.
        Odds hold the price of eccentricity already, and Υ₁ does not.
        """
        ranks, eccentric = self.rank(fits, tiles), np.array([tile.eccentric for tile in tiles])
        price = ECCENTRIC_PRICE if self.rank is _by_upsilon else 0
        order = np.argsort(price * eccentric - ranks, kind="stable")
        return order, ranks[order]


@dataclass(frozen=True, eq=False)
class Candidate:
    found: Explanation  # what is reported
    # What is ranked: a template and its tile. For anything else they are a circular `stand_in`.
    fit: Fit
    planned: PlannedTile
    louder: tuple["Candidate", ...] = ()  # those whose tracks it meets
    beside: tuple[Signal, ...] = ()  # the other of a pair
    line: Signal | None = None  # a Galactic binary that explains it better
    joint: float = nan  # its Υ₁ in a fit together with the lines, if it is ranked by that

    @property
    def is_loud(self) -> bool:
        return self.found.score > LOUD

    @property
    def is_in_the_prior(self) -> bool:
        """Whether it is a black hole binary of the region, and so can have a posterior."""
        return {GALACTIC_BINARY, OTHER_CHIRP, OUTSIDE_REGION}.isdisjoint(self.found.flags)

    @property
    def subtracted(self) -> tuple[Signal, ...]:
        """What is taken out of the data for it."""
        return (self.line,) if self.line else self.found.subtracted

    @property
    def others(self) -> tuple[Signal, ...]:
        """What is taken out of the data before it is looked at."""
        return (*self.beside, *signals_of(self.louder))

    def own_data(self, dataset: Dataset) -> Remainder:
        return Remainder(dataset.tranches(self.fit.parameters.f_in), self.others)


def signals_of(candidates: Sequence[Candidate]) -> tuple[Signal, ...]:
    return tuple(signal for candidate in candidates for signal in candidate.subtracted)


def _nearest(
    tiles: Sequence[PlannedTile], chirp_mass: float, f: float, eccentric: bool
) -> PlannedTile:
    def distance(planned: PlannedTile) -> float:
        sides = zip((chirp_mass, f), (planned.tile.chirp_mass, planned.tile.f_in), strict=True)
        outside = sum(max(log(low / x), log(x / high), 0) for x, (low, high) in sides)
        return outside + 100 * (planned.tile.eccentric != eccentric)

    return min(tiles, key=distance)


def stand_in(found: Explanation, tiles: Sequence[PlannedTile]) -> tuple[Fit, PlannedTile]:
    """The template of the tiles that is most like its loudest harmonic, with the same odds."""
    signal, start = found.signal, found.harmonic.track(0.0)
    own = Template(apparent_mass(start.f, start.fdot), start.f, 1, 0, *signal.angles, 0)
    upsilon, eccentric = found.score, False
    if is_template(signal):
        own, upsilon, eccentric = Template(*signal.shape), found.upsilon, found.price > 0
    planned = _nearest(tiles, own.chirp_mass, own.f_in, eccentric)
    mass, f = np.clip(own[:2], *np.transpose([planned.tile.chirp_mass, planned.tile.f_in]))
    return Fit(upsilon, np.array(own._replace(chirp_mass=mass, f_in=f), float)), planned


def ranked_as(
    fit: Fit, planned: PlannedTile, tiles: Sequence[PlannedTile], duration: float
) -> tuple[Fit, PlannedTile]:
    """A tile's maximum itself, or for a free chirp the `stand_in` of the harmonic that it may be."""
    if not is_free(fit.template):
        return fit, planned
    price = harmonic_price(fit, duration)
    return stand_in(Explanation((signal_of(fit.template),), (fit.upsilon,), price), tiles)
