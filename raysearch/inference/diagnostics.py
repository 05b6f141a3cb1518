"""A candidate's flags, track, sky map and accumulation of SNR."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from raysearch.common import Array
from raysearch.common.threads import in_threads
from raysearch.conditioning.prepare import Dataset
from raysearch.device.cpu import CpuDevice
from raysearch.families.template import chirp_of, with_values
from raysearch.inference import vetoes
from raysearch.inference.noise_check import check_near
from raysearch.search.candidates import Candidate
from raysearch.search.chart import Chart
from raysearch.search.tiles import Region
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import TemplateInData, subtract

SKY_GRID = (120, 60)  # longitudes and latitudes, for the whole sky
ZOOM_GRID = (61, 61)
ZOOM_PHASE = 5.0  # rad: the close-up reaches this far in Doppler phase
CURVE_POINTS = 200
NEIGHBOURS = 4000, 800  # that test the noise: the second if noise would likely give the candidate
MOST_THREADS = 8  # each holds a copy of its candidate's band


@dataclass(frozen=True, eq=False)
class Diagnostics:
    flags: list[str]
    arrays: dict[str, Array]  # see docs/results.md
    misfit: str | None  # how the noise around it differs from what its background assumes


def _sky_map(table: Table, template: Array, longitudes: Array, latitudes: Array) -> Array:
    """Υ₁ with the other parameters held, as in the paper: (latitude, longitude)."""
    grid = np.tile(template, (len(latitudes), len(longitudes), 1))
    templates = with_values(grid, longitude=longitudes, latitude=latitudes[:, None])
    return table.upsilon(templates.reshape(-1, 9), 1).reshape(templates.shape[:2])


def diagnose_candidate(
    candidate: Candidate, dataset: Dataset, region: Region, fap: float = 0.0
) -> Diagnostics:
    template, tranches = candidate.fit.template, candidate.own_data(dataset)
    overlap, norm = TemplateInData(tranches, template).inner_products()
    resident = Resident.of(CpuDevice(), tranches)
    chart = Chart(resident, *region.bounds(candidate.planned.tile))
    shown = np.unique(np.linspace(0, len(norm) - 1, CURVE_POINTS).astype(int))
    so_far = np.cumsum(norm)[shown]
    measured = np.abs(np.cumsum(overlap)[shown]) ** 2 / np.maximum(so_far, 1e-300)
    arrays = {
        "time": tranches.times[shown],
        "frequency": chirp_of(template).frequency(tranches.times[shown]),
        "upsilon_so_far": measured,
        "upsilon_expected": candidate.fit.upsilon * so_far / so_far[-1],
    }

    table, p = Table.of(resident, Footprint.around(template)), candidate.fit.parameters
    reach = ZOOM_PHASE / (2 * np.pi * 499 * p.f_in)
    across = reach / max(np.cos(p.latitude), reach)
    up = reach / max(abs(np.sin(p.latitude)), reach**0.5)
    south, north = np.clip(p.latitude + up * np.r_[-1, 1], -np.pi / 2, np.pi / 2)
    grids = {
        "sky": (
            (np.arange(SKY_GRID[0]) + 0.5) * 2 * np.pi / SKY_GRID[0],
            ((np.arange(SKY_GRID[1]) + 0.5) / SKY_GRID[1] - 0.5) * np.pi,
        ),
        "zoom": (
            p.longitude + across * np.linspace(-1, 1, ZOOM_GRID[0]),
            np.linspace(south, north, ZOOM_GRID[1]),
        ),
    }
    for name, (longitudes, latitudes) in grids.items():
        arrays[f"{name}_longitude"], arrays[f"{name}_latitude"] = longitudes, latitudes
        arrays[f"{name}_upsilon"] = _sky_map(table, template, longitudes, latitudes)
    flags = vetoes.flags(candidate, overlap, norm, region, chart)

    subtract(tranches, candidate.best_template)
    seconds = dataset.duration * dataset.duty_cycle
    count = NEIGHBOURS[bool(fap > 0.5)]
    misfit = None if dataset.noise_free else check_near(template, tranches, seconds, count)
    return Diagnostics([*flags, "noise_misfit"] if misfit else flags, arrays, misfit)


def diagnose_all(
    candidates: Sequence[Candidate], dataset: Dataset, region: Region, faps: Array
) -> list[Diagnostics]:
    """`faps` need only be rough: less care is taken over a candidate that is likely to be noise."""
    arguments = candidates, repeat(dataset), repeat(region), faps
    return in_threads(diagnose_candidate, *arguments, most=MOST_THREADS)
