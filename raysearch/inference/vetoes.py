"""Reasons to doubt a candidate. They flag it, and never delete it."""

from collections.abc import Sequence

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.families.template import is_template, named
from raysearch.rivals.candidate import Candidate, signals_of
from raysearch.rivals.crossings import runs_alongside
from raysearch.rivals.explanation import OUTSIDE_REGION
from raysearch.search.chart import F_IN, FDOT, Chart, points_of
from raysearch.search.tiles import Region
from raysearch.statistic.evenness import accumulates_unevenly

RESIDUE = 0.01  # share of a louder source's Υ that its subtraction can leave behind
ON_EDGE = 0.1  # of the fit's range at unit mismatch


def on_boundary(template: Array, region: Region, chart: Chart) -> bool:
    """Whether the chirp mass or frequency cannot be told from the region's limit.

    Spin, mass ratio and eccentricity do not count: they stand in for each other, and often end
    on theirs.
    """
    point, p = points_of(template[None], chart.duration), named(template)
    frames = chart.frames(chart.device.upload(point), 1, chart.duration)
    fdot, f = np.linalg.norm(chart.device.download(frames)[0, [FDOT, F_IN]], axis=1)
    widths = np.array([0.6 * p.chirp_mass * fdot / point[0, FDOT], f])
    distances = np.abs(np.array([region.chirp_mass, region.f_in]) - [[p.chirp_mass], [p.f_in]])
    # An eccentric fit can stand in for a circular binary that is heavier than the region allows.
    circular = p.chirp_mass * (1 + 157 / 24 * p.eccentricity**2) ** 0.6
    if region.is_eccentric(p.eccentricity) and circular > region.chirp_mass[1]:
        return True
    return bool((distances.min(axis=1) <= ON_EDGE * widths).any())


def flags(
    candidate: Candidate,
    overlap: Array,
    norm: Array,
    region: Region,
    chart: Chart,
    dataset: Dataset,
) -> list[str]:
    found, loudest = candidate.found, max((c.found.upsilon for c in candidate.louder), default=0)
    is_bounded = is_template(found.signal) and OUTSIDE_REGION not in found.flags
    start = found.harmonic.track(0.0)
    tests = {
        "uneven_snr": accumulates_unevenly(overlap, norm),
        "boundary": is_bounded and on_boundary(np.array(found.signal.shape), region, chart),
        **dict.fromkeys(found.flags, True),
        "near_louder_source": found.upsilon < RESIDUE * loudest,
        "among_lines": dataset.foreground.can_mimic(
            float(start.f), float(start.fdot), dataset.duration
        ),
    }
    return [name for name, failed in tests.items() if failed]


def is_residue(candidate: Candidate, poor_fits: Sequence[Candidate], tranches: Tranches) -> bool:
    """Whether it runs alongside a louder one of these, whose subtraction may have left much."""
    louder = signals_of(
        [other for other in poor_fits if other.found.upsilon > candidate.found.upsilon]
    )
    return any(runs_alongside(other, candidate.found.signal, tranches) for other in louder)
