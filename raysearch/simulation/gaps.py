"""Gaps put into the data on purpose."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array, DataError, require
from raysearch.formats.gap_list import read_gaps
from raysearch.formats.series import Series, runs
from raysearch.physics.constants import DAY


@dataclass(frozen=True)
class GapSettings:
    duty_cycle: float = 1.0  # random gaps are added until this share of the data is left
    hours: float = 6.0  # of each random gap
    scheduled_every_days: float | None = None
    scheduled_hours: float = 7.0
    file: str | None = None  # a table of start and end on the data's own clock, or a mask
    drop_tranches: bool = False  # the paper's rule: discard each tranche that a gap touches

    def __post_init__(self) -> None:
        require(
            0.05 <= self.duty_cycle <= 1,
            f"gaps.duty_cycle = {self.duty_cycle:g} must be a share from 0.05 to 1, such as 0.85",
        )
        require(0.25 <= self.hours < np.inf, f"gaps.hours = {self.hours:g} must be at least 0.25")
        every = self.scheduled_every_days
        require(
            every is None or (every >= 0.1 and 0 < self.scheduled_hours < 24 * every),
            "gaps.scheduled_every_days must be at least 0.1, and longer than gaps.scheduled_hours",
        )


def _random_gaps(series: Series, settings: GapSettings, rng: np.random.Generator) -> Array:
    """Gaps that overlap neither each other nor earlier ones, at times unrelated to tranches."""
    stretches = runs(series.good)
    elapsed = np.concatenate([[0], np.cumsum(np.diff(stretches)[:, 0])])
    excess = int(elapsed[-1] - np.ceil(settings.duty_cycle * len(series.good)))
    if excess <= 0:
        return np.empty((0, 2))
    each = round(settings.hours * 3600 / series.dt)
    edges = np.append(np.arange(0, excess, each), excess)
    before = np.sort(rng.integers(0, elapsed[-1] - excess + 1, len(edges) - 1))
    # Counted in good samples, first and last; then moved to the samples of the series.
    counted = np.stack([before + edges[:-1], before + edges[1:] - 1], axis=1)
    stretch = np.searchsorted(elapsed, counted, side="right") - 1
    samples = counted - elapsed[stretch] + stretches[stretch, 0]
    return (samples + np.array([0.25, 0.75])) * series.dt


def inject_gaps(series: Series, settings: GapSettings, rng: np.random.Generator) -> Series:
    """The listed gaps, then the scheduled ones, then random ones down to the duty cycle."""
    if settings.file is not None:
        listed, notes = read_gaps(settings.file, series.as_recorded)
        listed = listed - series.start
        outside = int(((listed[:, 1] <= 0) | (listed[:, 0] >= series.duration)).sum())
        span = (
            f"the data, which run from {series.start:.0f} to {series.start + series.duration:.0f} s"
        )
        if outside == len(listed) > 0:
            raise DataError(f"gaps.file: no gap in {settings.file} falls within {span}")
        if outside:
            notes.append(f"gaps.file: {outside} of its {len(listed)} gaps lie outside {span}.")
        series = series.without(listed).noting(notes)
    if settings.scheduled_every_days is not None:
        period = settings.scheduled_every_days * DAY
        starts = np.arange(period, series.duration, period)
        series = series.without(starts[:, None] + [0, settings.scheduled_hours * 3600])
    if not series.good.any():
        raise DataError("gaps.file: the gaps leave no data")
    return series.without(_random_gaps(series, settings, rng))
