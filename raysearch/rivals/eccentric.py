"""The fit of a whole eccentric binary from a scan's matches, and its price."""

from dataclasses import replace

import numpy as np

from raysearch.families.eccentric import (
    ECCENTRIC,
    MOST_ECCENTRICITY,
)
from raysearch.physics.population import eccentricity_density
from raysearch.rivals.explanation import FAMILY_LIMIT, Explanation
from raysearch.rivals.scan import Match, Scan
from raysearch.search.fitting import Frame, SignalFit, fit_signal
from raysearch.statistic.evenness import comes_in_bursts
from raysearch.statistic.track import Remainder

MOST_FITS, NEAR_BEST = 3, 8.0  # the matches that are fitted: so many, within this Υ₁ of the best
SEEN = 28.0  # the Υ₁ that the other harmonics must add, or noise may have chosen their frequency


def _price(fit: SignalFit) -> float:
    """The trials of its coordinates but f_in and ḟ, which a circular binary has too, and its rarity."""
    point = ECCENTRIC.points(np.array([fit.signal.shape]))[0]
    e, width = fit.signal["eccentricity"], ECCENTRIC.ranges(point)[3]
    # Within the templates' own range the prior is high, but those sources are the templates'.
    share = width * eccentricity_density(np.clip(e, 0.11, MOST_ECCENTRICITY - 0.01))
    return float(2 * (sum(fit.log_cells[2:]) - np.log(share)))


def _fitted(
    scan: Scan, match: Match, rng: np.random.Generator
) -> tuple[SignalFit, tuple[int, ...]]:
    """The fit, and the harmonics that it goes without. The first is used only if it helps.

    It is the one whose sign is opposite to the others', and on which simple models disagree.
    """
    whole = scan.binary(match)
    if match.number == 1 or whole.numbers[0] > 1:
        return fit_signal(scan.data, whole, rng), ()
    fit = fit_signal(scan.data, replace(whole, numbers=whole.numbers[1:]), rng)
    whole = replace(fit.signal, numbers=whole.numbers)
    if Frame(scan.data, whole).upsilon > fit.upsilon:
        return fit_signal(scan.data, whole, rng), ()
    return fit, (1,)


def as_eccentric(scan: Scan, matches: list[Match], rng: np.random.Generator) -> Explanation | None:
    """The best fit from the best of these matches."""
    chosen = [m for m in matches[:MOST_FITS] if m.upsilon > matches[0].upsilon - NEAR_BEST]
    fits = [_fitted(scan, match, rng) for match in chosen]
    fits = [
        each for each in fits if ECCENTRIC.slack(np.array([each[0].signal.shape])).min() > -0.01
    ]
    if not fits:
        return None
    fit, unused = max(fits, key=lambda each: each[0].upsilon - _price(each[0]))
    loudest = fit.signal.numbers[Frame(scan.data, fit.signal).power.sum(axis=1).argmax()]
    flags = (FAMILY_LIMIT,) if ECCENTRIC.is_at_limit(fit.signal.shape) else ()
    return Explanation((fit.signal,), (fit.upsilon,), _price(fit), flags, loudest, unused)


def others_add(data: Remainder, found: Explanation) -> float:
    """The Υ₁ that an eccentric binary has beyond that of its loudest harmonic."""
    alone = replace(found.signal, numbers=(found.loudest,))
    return data.upsilon(found.signal) - data.upsilon(alone)


def others_are_crossings(data: Remainder, found: Explanation) -> bool:
    """Whether its other harmonics gain their SNR from something that they cross, such as a line."""
    others = tuple(n for n in found.signal.numbers if n != found.loudest)
    return comes_in_bursts(*data.inner_products(replace(found.signal, numbers=others)))
