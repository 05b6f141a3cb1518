"""What a peak could be, with the price at which explanations of different freedom are compared."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Angles, Family, Signal
from raysearch.families.galactic import GALACTIC
from raysearch.families.template import SEARCHED
from raysearch.physics.response import Harmonic

FAMILIES: dict[str, Family] = {family.name: family for family in (SEARCHED, ECCENTRIC, GALACTIC)}

# The flags that name a winning rival.
GALACTIC_BINARY, OTHER_CHIRP, OUTSIDE_REGION = "galactic_binary", "other_chirp", "outside_region"
BLENDED, FAMILY_LIMIT = "blended", "family_limit"


@dataclass(frozen=True)
class Explanation:
    """One source."""

    # One, but for an other chirp: then each harmonic, the loudest first.
    signals: tuple[Signal, ...]
    upsilons: tuple[float, ...]  # of each
    # Twice the logarithm of the odds that its freedom and its rarity cost, against a circular binary.
    price: float = 0.0
    flags: tuple[str, ...] = ()
    loudest: int = 2  # the number of the first signal's loudest harmonic
    unused: tuple[int, ...] = ()  # harmonics that it must have, but that are no part of its fit

    @property
    def signal(self) -> Signal:
        return self.signals[0]

    @property
    def harmonic(self) -> Harmonic:
        """The loudest."""
        return self.signal.family.harmonic(self.signal.shape, self.loudest)

    @property
    def subtracted(self) -> tuple[Signal, ...]:
        whole = replace(self.signal, numbers=tuple(sorted(self.signal.numbers + self.unused)))
        return whole, *self.signals[1:]

    @property
    def upsilon(self) -> float:
        return sum(self.upsilons)

    @property
    def score(self) -> float:
        """The Υ₁ of a circular binary with the same odds."""
        return self.upsilon - self.price

    def flagged(self, *flags: str) -> "Explanation":
        return replace(self, flags=tuple(dict.fromkeys((*self.flags, *flags))))

    def record(self) -> dict[str, Any]:
        if not np.isfinite(
            [self.score, *(x for s in self.signals for x in s.shape + s.angles)]
        ).all():
            raise FloatingPointError("a fit returned a value that is not finite")
        return vars(self) | {"signals": [_record_of(signal) for signal in self.signals]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Explanation":
        signals = tuple(_signal_of(each) for each in record["signals"])
        rest = record["price"], tuple(record["flags"]), record["loudest"], tuple(record["unused"])
        return cls(signals, tuple(record["upsilons"]), *rest)


def _record_of(signal: Signal) -> dict[str, Any]:
    amplitude = None if signal.amplitude is None else [signal.amplitude.real, signal.amplitude.imag]
    return {
        "family": signal.family.name,
        "shape": signal.shape,
        "angles": signal.angles,
        "numbers": signal.numbers,
        "amplitude": amplitude,
    }


def _signal_of(record: dict[str, Any]) -> Signal:
    amplitude = record["amplitude"] and complex(*record["amplitude"])
    family, angles = FAMILIES[record["family"]], Angles(*record["angles"])
    return Signal(family, tuple(record["shape"]), angles, tuple(record["numbers"]), amplitude)
