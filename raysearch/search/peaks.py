"""Thin points to their local maxima and rank them. They stay on the device: see cuda/peaks.cu."""

from typing import Any, NamedTuple

import numpy as np

from raysearch.device.base import Device
from raysearch.device.memory import Buffer
from raysearch.device.signatures import kernels
from raysearch.search.chart import POINT, Chart

COORDINATES = 1  # the column of an entry at which they begin, after its value
SAME_PEAK = 0.4  # in the unit metric: the radius within which a rung's points are thinned
FOR_ONE_TEAM = 2048  # points: more are ranked sooner by many teams, with a launch for each step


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


def copies(points: Buffer, count: int, of_first: int | None = None) -> Buffer:
    """So many of each, every other one in the other hemisphere, whose Doppler shift is the same.

    With `of_first`, only so many points are copied, and the others follow as they are.
    """
    copied = min(of_first or len(points), len(points))
    out = points.device.empty((len(points) + (count - 1) * copied, POINT))
    points.device.launch(
        "copy_points", len(out), points=points, copied=copied, copies=count, out=out
    )
    return out


def _rank(
    device: Device, kernel: str, steps: int, count: int, keep: int, **arguments: Any
) -> Ranked:
    points, values = device.empty((keep, POINT)), device.empty(keep, np.float32)
    device.launch_in_steps(
        kernel,
        steps,
        1 if count <= FOR_ONE_TEAM else -(-count // kernels()[kernel].threads),
        count=count,
        work=device.empty(6 * count, np.int32),
        keep=keep,
        kept_points=points,
        kept_values=values,
        **arguments,
    )
    return Ranked(points, values)


def ranked(points: Buffer, values: Buffer, keep: int) -> Ranked:
    """The best `keep`, by the first column of their values."""
    given = {"points": points, "values": values, "stride": values.shape[1]}
    return _rank(points.device, "rank_points", 3, len(points), keep, **given)


class Entries(NamedTuple):
    """A rung's points and their values, which are yet to be thinned."""

    entries: Buffer  # `Entry` in cuda/chart.h
    origins: Buffer  # the points that the rung began from
    frame: Buffer  # the axes of the unit metric at the first of those

    @staticmethod
    def room(device: Device, count: int) -> Buffer:
        return device.empty((count, COORDINATES + 2 * POINT))

    def peaks(self, chart: Chart, keep: int) -> Ranked:
        """The best `keep` of those with no better one within SAME_PEAK."""
        return _rank(
            chart.device,
            "rank_peaks",
            4,
            len(self.entries),
            keep,
            entries=self.entries,
            chart=chart.limits,
            origins=self.origins,
            frame=self.frame,
            radius=SAME_PEAK,
        )
