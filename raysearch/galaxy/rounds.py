"""Clean bands as jobs, in rounds. The bands of one round lie across the edges of the last's."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.galaxy.clean import clean_band, is_within
from raysearch.galaxy.fit import Band
from raysearch.galaxy.lines import F, Span
from raysearch.galaxy.residual import Residual

MOST_ROUNDS = 12
QUICK_ROUNDS = 2  # lines that lie across the edges are still there, so no fit is final
STIRRED = 50.0  # the change of a band, in Υ, from which it is cleaned again


@dataclass(frozen=True, eq=False)
class BandJob:
    number: int  # of the round
    band: Band
    lines: Array  # that are known in it

    @property
    def key(self) -> str:
        known = hashlib.sha256(self.lines.tobytes()).hexdigest()[:12]
        f = 1e3 * self.band.first / self.band.sampling.span.period
        return f"Galactic binaries from {f:.5f} mHz in round {self.number + 1}, after {known}"

    @property
    def cost(self) -> float:
        return 0.05 + 0.02 * len(self.lines)

    def run(self, searcher: object) -> dict[str, Any]:
        return {"lines": clean_band(self.band, self.lines, self.number >= QUICK_ROUNDS).tolist()}


def _edges(span: Span, low: float, high: float) -> Iterator[int]:
    """Of bands so wide that a line lies well within one, here or halfway between."""
    edge = int(low * span.period)
    while edge < high * span.period:
        yield edge
        edge += 2 ** int(np.ceil(np.log2(3 * span.widest(edge / span.period) + 64)))
    yield min(edge, int(1.005 * high * span.period))


def find_lines(
    residual: Residual,
    ranges: Array,
    lines: Array,
    run: Callable[[Sequence[BandJob], str], dict[str, dict[str, Any]]],
) -> Array:
    """All those in the (range, 2) frequencies, from these guesses. They are left `remove`d."""
    span = residual.span
    before: dict[tuple[int, int], Array] = {}
    edges = np.array([*_edges(span, 0.99 * ranges.min(), min(1.01 * ranges.max(), residual.top))])
    starts, ends = span.period * ranges.T
    idle = 0
    for number in range(MOST_ROUNDS):
        own = (edges[1:] + edges[:-1]) // 2 if number % 2 else edges
        jobs, taken, extent = [], [], span.extent(lines)
        for first, end in pairwise(own.tolist()):
            if end - first < 64 or not ((starts < end) & (ends > first)).any():
                continue
            now = residual.spectrum[:, first:end]
            change = (np.abs(now - before.get((first, end), np.inf)) ** 2).sum()
            if change > STIRRED * np.median(np.abs(now) ** 2) / np.log(4):
                taken.append(is_within(extent, first, end - first))
                if number >= QUICK_ROUNDS or not taken[-1].any():
                    before[first, end] = now.copy()
                jobs.append(BandJob(number, residual.band(first, end - first), lines[taken[-1]]))
        idle = 0 if jobs else idle + 1
        if idle == 2:
            break
        done = run(jobs, f"Galactic binaries, round {number + 1} ({len(lines)} so far)")
        others = lines[~np.any([np.zeros(len(lines), bool), *taken], axis=0)]
        lines = np.vstack([others, *(np.reshape(done[job.key]["lines"], (-1, 9)) for job in jobs)])
        lines = lines[np.argsort(lines[:, F], kind="stable")]
        residual.remove(lines)
    return lines
