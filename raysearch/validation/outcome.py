"""What a check found: measures with their pass marks, and tables for the manual."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy
from numpy.typing import ArrayLike

CHANCE = 0.001  # that a correct search misses one statistical pass mark

Table = Sequence[Sequence[object]]  # the first row is the header


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    least: float = -inf
    most: float = inf
    shown: str = ""  # in place of the plain value

    @property
    def passes(self) -> bool:
        """A value of NaN fails."""
        return bool(self.least <= self.value <= self.most)

    @property
    def mark(self) -> str:
        if self.least == self.most:
            return f"{self.most:.3g}"
        if self.most == inf:
            return f"At least {self.least:.3g}"
        if self.least == -inf:
            return f"At most {self.most:.3g}"
        return f"{self.least:.3g} to {self.most:.3g}"

    @property
    def row(self) -> tuple[str, str, str]:
        shown = self.shown or f"{self.value:.3g}"
        return self.name, shown if self.passes else f"**{shown}: FAILED**", self.mark


def successes(name: str, succeeded: ArrayLike, share: float) -> Measure:
    """A count of successes, which fails if it is too low for a true rate of `share`, or is 0."""
    count, total = int(np.sum(succeeded)), np.size(succeeded)
    least = max(scipy.stats.binom.ppf(CHANCE, total, share), share > 0)
    return Measure(name, count, least, shown=f"{count} of {total}")


def count_limits(expected: float, error: float) -> tuple[float, float]:
    """The range of a Poisson count whose mean is itself uncertain by the relative `error`."""
    shape = error**-2
    return scipy.stats.nbinom.interval(1 - CHANCE, shape, shape / (shape + expected))


def uniformity(name: str, probabilities: ArrayLike) -> Measure:
    p = scipy.stats.kstest(probabilities, "uniform").pvalue
    return Measure(f"{name}: Kolmogorov-Smirnov p", p, CHANCE, shown=f"{p:.2g}")


def as_markdown(table: Table) -> str:
    header, *lines = (f"| {' | '.join(map(str, row))} |" for row in table)
    return "\n".join([header, "|---" * len(table[0]) + "|", *lines])


@dataclass(frozen=True)
class Outcome:
    measures: Sequence[Measure]
    tables: Sequence[Table] = ()

    @property
    def passes(self) -> bool:
        return all(measure.passes for measure in self.measures)

    @property
    def markdown(self) -> str:
        marks = [("Measure", "Result", "Pass mark"), *(measure.row for measure in self.measures)]
        return "\n\n".join(map(as_markdown, [*self.tables, marks]))
