"""What a family of waveforms must supply, and a signal: one member of it, placed on the sky."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.response import Harmonic


class Family(ABC):
    """Waveforms made of harmonics that share one inclination and polarisation.

    A member's *shape* is a row of numbers: all its parameters but the angles, the distance and the
    overall phase. Fits move in *points*, which are the same thing in coordinates in which the phase
    is nearly linear. Both have the same number of columns.
    """

    name: str
    columns: tuple[str, ...]  # of a shape
    kernel: str | None = None  # the fast twin of `harmonic`, if any: see cuda/harmonics.cu

    @abstractmethod
    def harmonic(self, shape: tuple[float, ...], number: int) -> Harmonic:
        """Harmonic 2 is the one that a circular binary has. The result must be hashable."""

    def ranges(self, point: Array) -> Array:
        """About how far each coordinate can be from this point, before any data are seen."""
        return np.abs(point)

    def points(self, shapes: Array) -> Array:
        return shapes

    def shapes(self, points: Array) -> Array:
        return points

    def slack(self, shapes: Array) -> Array:
        """(shape, limit): positive inside each of the family's limits, and about 1 far from it."""
        return np.ones((len(shapes), 1))

    def penalty(self, shapes: Array) -> Array:
        """What a fit takes off Υ₁, so that it keeps to likely values where the data say nothing."""
        return np.zeros(len(shapes))

    def described(self, shapes: Array) -> dict[str, Array]:
        """Their parameters as the results name them."""
        return dict(zip(self.columns, shapes.T, strict=True))

    def constants(self) -> list[Array]:
        """The one table of numbers that its kernel reads."""
        return [np.zeros(1)]


class Angles(NamedTuple):
    """In radians, and in ecliptic axes."""

    longitude: Real
    latitude: Real
    inclination: Real = 0.0
    polarisation: Real = 0.0


@dataclass(frozen=True)
class Signal:
    family: Family
    shape: tuple[float, ...]
    angles: Angles
    numbers: tuple[int, ...] = (2,)  # of the harmonics that it has
    amplitude: complex | None = None  # in the whitened data, if a subtraction is not to refit it

    def __getitem__(self, column: str) -> float:
        return self.shape[self.family.columns.index(column)]

    @property
    def is_plain(self) -> bool:
        """Whether it is a template as the search found it, whose shape holds its angles too."""
        return "longitude" in self.family.columns and self.amplitude is None

    def described(self) -> dict[str, float]:
        columns = self.family.described(np.array([self.shape]))
        return {name: float(values[0]) for name, values in columns.items()} | self.angles._asdict()

    @cached_property
    def harmonics(self) -> list[Harmonic]:
        return [self.family.harmonic(self.shape, number) for number in self.numbers]


def digits_of(signals: Sequence[Signal]) -> list[Array]:
    """Numbers that tell these signals from others, for the key of a job."""
    return [
        np.array(
            s.shape if s.is_plain else [*s.shape, *s.angles, *s.numbers, abs(s.amplitude or 0)]
        )
        for s in signals
    ]
