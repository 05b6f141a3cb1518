"""Two binaries whose tracks lie so close that the fit of one takes part of the other."""

from dataclasses import replace

from raysearch.families.family import Signal
from raysearch.families.template import signal_of
from raysearch.rivals.explanation import BLENDED, Explanation
from raysearch.rivals.nearby import Nearby, binaries_near
from raysearch.search.jobs import ECCENTRIC_PRICE
from raysearch.search.stages.polish import Fit
from raysearch.statistic.track import Remainder

HIDDEN = 10.0  # of its Υ₁: the most that a second source loses to the first fit, and is still found
MOST_ROUNDS, SETTLED, SECONDS = 5, 1.0, 0.3


def _with_amplitude(data: Remainder, fit: Fit) -> Signal:
    signal = signal_of(fit.template)
    overlap, norm = data.inner_products(signal)
    return replace(signal, amplitude=complex(overlap.sum() / norm.sum()))


def _best_beside(nearby: Nearby, other: Signal, guess: Fit) -> tuple[Fit, Signal] | None:
    """The best binary near the guess, once the other is subtracted."""
    rest, fit = nearby.without(other), None
    # Two circular binaries can pass for one eccentric one, so the circular fit is always tried.
    for eccentric in dict.fromkeys(
        [False, nearby.searcher.region.is_eccentric(guess.parameters.eccentricity)]
    ):
        own = rest.best_in(binaries_near(guess.template, eccentric), SECONDS)
        if own and (fit is None or own.upsilon > fit.upsilon + ECCENTRIC_PRICE):
            fit = own
    return (fit, _with_amplitude(rest.data, fit)) if fit else None


def as_pair(nearby: Nearby, single: Fit, price: float) -> tuple[float, list[Explanation]] | None:
    """The score of the two together, and each of them. They are fitted in turn until both settle.

    The `price` of a second source is the Υ₁ at which its odds are even.
    """
    first, best = (single, _with_amplitude(nearby.data, single)), None
    second = _best_beside(nearby, first[1], single)
    if not second or second[0].upsilon < price - HIDDEN:
        return None
    for _ in range(MOST_ROUNDS):
        first = _best_beside(nearby, second[1], single) or first
        second = _best_beside(nearby, first[1], single) or second
        total = nearby.data.upsilon(first[1]) + second[0].upsilon
        if best and total < best[0] + SETTLED:
            break
        best = total, sorted([first, second], key=lambda each: -each[0].upsilon)
    assert best
    both = [Explanation((signal,), (fit.upsilon,), flags=(BLENDED,)) for fit, signal in best[1]]
    return best[0] - price, both
