"""A candidate's flags, track, sky map and accumulation of SNR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from raysearch.common import Array
from raysearch.common.threads import in_threads
from raysearch.conditioning.prepare import Dataset
from raysearch.device.cpu import CpuDevice
from raysearch.families.family import Signal
from raysearch.families.template import SEARCHED, chirp_of, with_values
from raysearch.inference import vetoes
from raysearch.inference.amplitude import distance_and_phase
from raysearch.inference.noise_check import check_near
from raysearch.physics.constants import DAY
from raysearch.rivals.candidate import Candidate
from raysearch.rivals.explanation import OTHER_CHIRP, Explanation
from raysearch.search.chart import Chart
from raysearch.search.tiles import Region
from raysearch.statistic.compiled import FINE, Table
from raysearch.statistic.heterodyne import Heterodyne
from raysearch.statistic.orientation import upsilon_at
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import Remainder

SKY_GRID = (120, 60)  # longitudes and latitudes, for the whole sky
ZOOM_GRID = (61, 61)
ZOOM_PHASE = 5.0  # rad: the close-up reaches this far in Doppler phase
MAPPED = 3  # the loudest harmonics, of which the maps are made
CURVE_POINTS = 200
NEIGHBOURS = 4000, 800  # that test the noise: the second if noise would likely give the candidate
SHORT_BLOCK = 1.5 * DAY  # of a heterodyne, which must hold the Doppler shifts of the whole sky
MOST_THREADS = 8  # each holds a copy of its candidate's band


@dataclass(frozen=True, eq=False)
class Diagnostics:
    flags: list[str]
    arrays: dict[str, Array]  # see docs/results.md
    misfit: str | None  # how the noise around it differs from what its background assumes
    amplitude: dict[str, float]  # the distance and the phase, if it is a binary


def _accumulation(
    found: Explanation, overlap: Array, norm: Array, times: Array
) -> dict[str, Array]:
    """The track of its loudest harmonic, and Υ₁ of all of them up to each time."""
    count = max(len(np.trim_zeros(norm.sum(axis=0), "b")), 1)
    shown = np.unique(np.linspace(0, count - 1, CURVE_POINTS).astype(int))
    overlaps, norms = (np.cumsum(values.sum(axis=0))[shown] for values in (overlap, norm))
    return {
        "time": times[shown],
        "frequency": found.harmonic.track(times[shown]).f,
        "upsilon_so_far": np.abs(overlaps) ** 2 / np.maximum(norms, 1e-300),
        "upsilon_expected": found.upsilons[0] * norms / norms[-1],
    }


def _over_the_sky(data: Remainder, signal: Signal) -> Callable[[Array, Array], Array]:
    """A function of longitudes and latitudes: Υ₁ with the other parameters held, as in the paper."""
    if signal.family != SEARCHED:
        heterodyne, shape = Heterodyne(data, signal, SHORT_BLOCK), np.array([signal.shape])

        def of_family(longitude: Array, latitude: Array) -> Array:
            sums = heterodyne.sums(shape.repeat(len(longitude), 0), np.c_[longitude, latitude])
            return upsilon_at(sums, *signal.angles[2:])

        return of_family
    template = np.array(signal.shape)
    resident = Resident.of(CpuDevice(), data.band_of(signal.harmonics[0]))
    table = Table.along(resident, template, FINE)

    def of_template(longitude: Array, latitude: Array) -> Array:
        grid = np.tile(template, (len(longitude), 1))
        return table.upsilon(with_values(grid, longitude=longitude, latitude=latitude), 1)

    return of_template


def _sky_maps(data: Remainder, found: Explanation, powers: Array) -> dict[str, Array]:
    """Of the whole sky and a close-up, each as (latitude, longitude). `powers` are of its harmonics."""
    longitude, latitude = found.signal.angles[:2]
    reach = ZOOM_PHASE / (2 * np.pi * 499 * found.harmonic.track(0.0).f)
    across = reach / max(np.cos(latitude), reach)
    up = reach / max(abs(np.sin(latitude)), reach**0.5)
    south, north = np.clip(latitude + up * np.r_[-1, 1], -np.pi / 2, np.pi / 2)
    grids = {
        "sky": (
            (np.arange(SKY_GRID[0]) + 0.5) * 2 * np.pi / SKY_GRID[0],
            ((np.arange(SKY_GRID[1]) + 0.5) / SKY_GRID[1] - 0.5) * np.pi,
        ),
        "zoom": (
            longitude + across * np.linspace(-1, 1, ZOOM_GRID[0]),
            np.linspace(south, north, ZOOM_GRID[1]),
        ),
    }
    loudest = sorted(np.array(found.signal.numbers)[np.argsort(-powers)[:MAPPED]].tolist())
    upsilon, arrays = _over_the_sky(data, replace(found.signal, numbers=tuple(loudest))), {}
    for name, axes in grids.items():
        arrays[f"{name}_longitude"], arrays[f"{name}_latitude"] = axes
        rows = [
            upsilon(*map(np.ravel, np.meshgrid(axes[0], part)))
            for part in np.array_split(axes[1], 4)
        ]
        arrays[f"{name}_upsilon"] = np.concatenate(rows).reshape(len(axes[1]), -1)
    return arrays


def diagnose_candidate(
    candidate: Candidate, dataset: Dataset, region: Region, fap: float = 0.0
) -> Diagnostics:
    found, data, template = candidate.found, candidate.own_data(dataset), candidate.fit.template
    overlap, norm = data.inner_products(found.signal)
    arrays = _accumulation(found, overlap, norm, data.tranches.times) | _sky_maps(
        data, found, norm.sum(axis=1)
    )
    rest = data.without(*candidate.subtracted).band_of(chirp_of(template))
    chart = Chart(Resident.of(CpuDevice(), rest), *region.bounds(candidate.planned.tile))
    flags = vetoes.flags(candidate, overlap, norm, region, chart, dataset)

    seconds, count = dataset.duration * dataset.duty_cycle, NEIGHBOURS[bool(fap > 0.5)]
    misfit = None if dataset.noise_free else check_near(template, rest, seconds, count)
    amplitude = {} if OTHER_CHIRP in flags else distance_and_phase(found.signal, overlap, norm)
    return Diagnostics([*flags, "noise_misfit"] if misfit else flags, arrays, misfit, amplitude)


def diagnose_all(
    candidates: Sequence[Candidate], dataset: Dataset, region: Region, faps: Array
) -> list[Diagnostics]:
    """`faps` need only be rough: less care is taken over a candidate that is likely to be noise."""
    arguments = candidates, repeat(dataset), repeat(region), faps
    diagnosed = list(
        zip(candidates, in_threads(diagnose_candidate, *arguments, most=MOST_THREADS), strict=True)
    )
    poor_fits = [candidate for candidate, own in diagnosed if "uneven_snr" in own.flags]
    for candidate, own in diagnosed:
        if "near_louder_source" not in own.flags and vetoes.is_residue(
            candidate, poor_fits, dataset.finest
        ):
            own.flags.append("near_louder_source")
    return [own for _, own in diagnosed]
