"""Take the Galaxy's binaries out of a series, and weight what is left by its own noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, BackendError, log, require
from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.weighting import NoiseSettings, Weighted, weigh
from raysearch.families.inspiral import Binary
from raysearch.formats.series import Series, runs
from raysearch.galaxy import subtract
from raysearch.galaxy.excess import line_excess
from raysearch.galaxy.leftovers import are_sound, leftovers
from raysearch.galaxy.lines import BAND, CHIRPING, FDOT, F
from raysearch.galaxy.residual import Residual
from raysearch.galaxy.rounds import are_blended, find_lines
from raysearch.galaxy.subtract import GalaxySettings
from raysearch.jobs.job import Job, Record
from raysearch.jobs.journal import Journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Runner, Setup
from raysearch.physics.constants import DAY

SHORTEST = 10 * DAY
MARGIN = 1.15  # of frequency, cleaned around the tracks: the noise estimate reaches so far
FEWEST_CROWDING = 3  # lines: fewer may be the sources that are sought
POINTS = 1200  # of the spectra that are kept


class Cleaner(NamedTuple):
    runner: Runner
    journal: Journal
    listed: Array | None  # the binaries of `galaxy.catalogue`


class Request(NamedTuple):
    """The settings that a cleaning depends on."""

    galaxy: GalaxySettings
    noise: NoiseSettings
    chirp_mass: tuple[float, float]  # of the region that will be searched
    f_in: tuple[float, float]
    time_reversed: bool = False
    jointly: bool = True  # whether A, E and T are weighted by their cross-spectrum


def _band(request: Request, residual: Residual) -> tuple[float, float]:
    """The frequencies that the search will read."""
    (_, mass), (low, high) = request.chirp_mass, request.f_in
    top = float(Binary(mass, high).frequency(residual.span.duration))
    return max(low / MARGIN, BAND[0]), min(top * MARGIN, residual.top)


def _ranges(request: Request, residual: Residual, f: Array, excess: Array) -> Array:
    """The (range, 2) frequencies that are to be cleaned."""
    settings, ranges = request.galaxy, np.empty((0, 2))
    if settings.subtract is True or settings.catalogue is not None:
        ranges = f[None, [0, -1]]
    elif settings.subtract == "auto" and request.chirp_mass[0] > CHIRPING:
        ranges = subtract.where_called_for(residual.span, f, excess)
    low, high = _band(request, residual)
    return np.clip(ranges[(ranges[:, 0] < high) & (ranges[:, 1] > low) & (low < high)], low, high)


def _lines(residual: Residual, ranges: Array, cleaner: Cleaner) -> Array:
    if stored := cleaner.journal.get("galaxy"):
        residual.remove(lines := np.reshape(stored["lines"], (-1, 9)))
        return lines
    queue = JobQueue(cleaner.runner, Setup(), cleaner.journal)  # the jobs bring their own data

    def run(jobs: Sequence[Job], title: str) -> dict[str, Record]:
        done = queue.run(jobs, title)
        for key, reason in queue.failures.items():
            raise BackendError(f"{key} failed ({reason}). Run again to resume")
        return done

    seeds = np.empty((0, 9))
    if cleaner.listed is not None:
        seeds = subtract.seeds_from(cleaner.listed, residual.span, ranges.min(), ranges.max())
        log.info("The fits start from %d of %d listed binaries", len(seeds), len(cleaner.listed))
    lines = find_lines(residual, ranges, seeds, run)
    cleaner.journal.put("galaxy", {"lines": lines.tolist()})
    return lines


def _binned(edges: Array, f: Array, values: Array) -> Array:
    return np.histogram(f, edges, weights=values)[0] / np.maximum(np.histogram(f, edges)[0], 1)


def _spectrum(weighted: Weighted, residual: Residual, edges: Array) -> Array:
    """The power spectra of A and E, in the units of the noise model's `reduced`."""
    f = np.sqrt(edges[1:] * edges[:-1])
    bins = np.arange(residual.spectrum.shape[1]) / residual.span.period
    power = np.array([_binned(edges, bins, np.abs(own) ** 2) for own in residual.spectrum])
    share = weighted.sound.duty_cycle * residual.span.duration / residual.span.period
    return power / (2 * share * weighted.whitening.gain(f)[:2] ** 2)


def _residual(weighted: Weighted) -> Residual:
    return Residual(weighted.sound, weighted.white, weighted.whitening)


def _cleaned(
    request: Request, series: Series, cleaner: Cleaner | None
) -> tuple[Weighted, Foreground]:
    weighted, settings = weigh(series, request.noise, jointly=request.jointly), request.galaxy
    if weighted.noise_free or series.duration < SHORTEST or series.dt > 0.2 / BAND[0]:
        require(
            settings.subtract is not True and settings.catalogue is None,
            f"galaxy.subtract needs data with noise, of at least {SHORTEST / DAY:g} days",
        )
        return weighted, Foreground()
    residual = _residual(weighted)
    f, excess = line_excess(residual)
    count, ranges = len(runs(excess > 0)), _ranges(request, residual, f, excess)
    edges = np.geomspace(f[0], f[-1], min(POINTS, len(f) // 20) + 1)
    found = Foreground(edges, _binned(edges, f, excess) * (count >= FEWEST_CROWDING))
    if len(ranges) and not cleaner:
        log.info("Lines stand above the noise in %d places. A search subtracts them first", count)
    if not (len(ranges) and cleaner):
        return weighted, found

    before, (low, high) = _spectrum(weighted, residual, edges), (ranges.min(), ranges.max())
    lines = _lines(residual, ranges, cleaner)
    snr = subtract.snr_of(lines, residual, weighted.whitening)
    slow = lines[:, FDOT] < subtract.fastest_line(residual.span, lines[:, F], snr)
    blends = lines[slow & are_blended(residual, lines)]
    lines, chirps = lines[slow], lines[~slow][are_sound(residual, lines[~slow])]
    residual.remove(np.vstack([lines, chirps]))
    excess, rest = leftovers(residual, lines, blends, chirps, low, high)
    found = Foreground(edges, _binned(edges, f, excess))
    if not (len(lines) or rest.any()):
        return weighted, found
    del weighted
    aet = residual.series_without(residual.model(lines) + rest)
    cleaned = replace(series, aet=aet, equal_nulls=residual.series.equal_nulls)
    weighted = weigh(cleaned, request.noise, jointly=request.jointly)
    share = np.mean(excess[(low <= f) & (f <= high)] > 0)
    weighted.notes.append(
        f"{len(lines)} Galactic binaries were subtracted from {1e3 * low:.3g} to {1e3 * high:.3g} "
        f"mHz. Lines that are left are weighted down, in {share:.2%} of that band."
    )
    snr = subtract.snr_of(lines, residual, weighted.whitening)
    spectra = np.array([before, _spectrum(weighted, _residual(weighted), edges)])
    model = weighted.whitening.model.reduced(np.sqrt(edges[1:] * edges[:-1]))[:2]
    return weighted, replace(
        found,
        cleaned=ranges,
        binaries=subtract.table_of(lines, residual.span, snr),
        spectra=(spectra / model).mean(axis=1),
    )


def clean(request: Request, series: Series, cleaner: Cleaner | None) -> tuple[Weighted, Foreground]:
    """Without a cleaner, lines are only counted. Data are reversed last, as lines must be fitted."""
    weighted, foreground = _cleaned(request, series, cleaner)
    if request.time_reversed:
        notes = weighted.notes[-1:] if foreground.binaries else []  # the one on the subtraction
        cleaned = replace(weighted.series, good=series.good)
        weighted = weigh(cleaned.reversed(), request.noise, jointly=request.jointly)
        weighted.notes.extend(notes)
    return weighted, foreground
