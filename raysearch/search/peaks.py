"""Thin points to their local maxima and rank them. They stay on the device: see cuda/peaks.cu."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.device.base import Buffer, Device
from raysearch.search.chart import POINT

COORDINATES = 1  # the column of an entry at which they begin, after its value
SAME_PEAK = 0.4  # in the unit metric: the radius within which a rung's points are thinned


class Ranked(NamedTuple):
    """Points of a chart and their values, the best first. If they are few, they repeat."""

    points: Buffer
    values: Buffer

    @property
    def best(self) -> float:
        value = float(self.values.device.download(self.values)[0])
        if not np.isfinite(value):
            raise FloatingPointError("the search met a value that is not finite")
        return value


def first(points: Buffer, count: int) -> Buffer:
    """At most so many, as a kernel's argument."""
    return replace(points, shape=(min(count, len(points)), POINT))


def copies(points: Buffer, count: int) -> Buffer:
    """So many of each, every other one in the other hemisphere, whose Doppler shift is the same."""
    out = points.device.empty((count * len(points), POINT))
    points.device.launch("copy_points", len(out), points=points, copies=count, out=out)
    return out


def _bins(rows: Buffer) -> Buffer:
    return rows.device.zeros(3 * len(rows) + len(rows) // 256 + 1, np.int32)


def _best_of(rows: Buffer, values: Buffer, bins: Buffer, keep: int) -> Ranked:
    device = rows.device
    best = Ranked(device.empty((keep, POINT)), device.empty(keep, np.float32))
    device.launch(
        "rank_points",
        len(rows),
        rows=rows,
        width=rows.shape[1],
        values=values,
        stride=values.shape[1],
        bins=bins,
        keep=keep,
        points=best.points,
        kept_values=best.values,
    )
    return best


def ranked(points: Buffer, values: Buffer, keep: int) -> Ranked:
    """The best `keep`, by the first column of their values."""
    bins = _bins(points)
    points.device.launch(
        "bin_values", len(points), values=values, stride=values.shape[1], bins=bins
    )
    return _best_of(points, values, bins, keep)


class Entries:
    """Room for points that are to be thinned: see `list_point` in cuda/chart.h."""

    def __init__(self, device: Device, count: int) -> None:
        self.entries = device.empty((count, COORDINATES + 2 * POINT))
        self.chains = device.zeros(2 * count, np.int32)
        self.arguments = {"entries": self.entries, "chains": self.chains, "n_entries": count}

    def peaks(self, keep: int) -> Ranked:
        """The best `keep` of those with no better one within a unit distance."""
        device, entries, bins = self.entries.device, self.entries, _bins(self.entries)
        values = device.empty((len(entries), 1), np.float32)
        device.launch(
            "bin_peaks", len(entries), entries=entries, chains=self.chains, values=values, bins=bins
        )
        return _best_of(entries, values, bins, keep)
