"""Take the Galaxy's binaries out of a series, and weight what is left by its own noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from raysearch.common import Array, BackendError, log, require
from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.weighting import NoiseSettings, Weighted, weigh
from raysearch.families.galactic import CHIRPING
from raysearch.families.inspiral import Binary
from raysearch.formats.series import Series, runs
from raysearch.galaxy import subtract
from raysearch.galaxy.excess import line_excess
from raysearch.galaxy.leftovers import are_sound, leftovers
from raysearch.galaxy.levels import absorbed_by
from raysearch.galaxy.lines import BAND, NO_LINES, F, is_chirp
from raysearch.galaxy.residual import Residual
from raysearch.galaxy.rounds import find_lines
from raysearch.galaxy.subtract import GalaxySettings
from raysearch.galaxy.table import table_of
from raysearch.jobs.job import Job, Record
from raysearch.jobs.journal import Journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Runner, Setup
from raysearch.physics.constants import DAY

STORED = "Galactic binaries"  # the key of the lines in the journal
SHORTEST = 10 * DAY
# The factor in frequency that is cleaned around the tracks. The noise estimate reaches as far as the
# first, and the search for a source's other harmonics as far as the second.
MARGIN, HARMONICS_MARGIN = 1.15, 2.2
FEWEST_CROWDING = 3  # lines: fewer may be the sources that are sought
POINTS = 1200  # of the spectra that are kept
SMOOTHED = 5  # of those points, over which the density of lines is averaged


class Cleaner(NamedTuple):
    runner: Runner
    journal: Journal
    listed: Array | None  # the binaries of `galaxy.catalogue`
    stored: Array | None  # the lines that an earlier run in this folder found


class Request(NamedTuple):
    """The settings that a cleaning depends on."""

    galaxy: GalaxySettings
    noise: NoiseSettings
    lightest: float  # chirp mass of the region that will be searched
    band: tuple[float, float]  # Hz
    time_reversed: bool = False
    jointly: bool = True  # whether A, E and T are weighted by their cross-spectrum


def band_of_region(
    chirp_mass: float, f_in: tuple[float, float], duration: float, *, harmonics: bool
) -> tuple[float, float]:
    """The frequencies that a search up to this mass will read."""
    margin = HARMONICS_MARGIN if harmonics else MARGIN
    return f_in[0] / margin, float(Binary(chirp_mass, f_in[1]).frequency(duration)) * margin


def _ranges(request: Request, residual: Residual, f: Array, excess: Array) -> Array:
    """The (range, 2) frequencies that are to be cleaned."""
    settings, ranges = request.galaxy, np.empty((0, 2))
    if settings.subtract is True or settings.catalogue is not None:
        ranges = f[None, [0, -1]]
    elif settings.subtract == "auto" and request.lightest > CHIRPING:
        ranges = subtract.where_called_for(residual.span, f, excess)
    low, high = max(request.band[0], BAND[0]), min(request.band[1], residual.top)
    return np.clip(ranges[(ranges[:, 0] < high) & (ranges[:, 1] > low) & (low < high)], low, high)


def _lines(residual: Residual, ranges: Array, cleaner: Cleaner) -> Array:
    if cleaner.stored is not None:
        residual.remove(cleaner.stored)
        return cleaner.stored
    # The jobs bring their own data. Their progress is shown in Python too, as they can take minutes.
    queue = JobQueue(cleaner.runner, Setup(), cleaner.journal, always_shown=True)

    def run(jobs: Sequence[Job], title: str) -> dict[str, Record]:
        done = queue.run(jobs, title)
        for key, reason in queue.failures.items():
            raise BackendError(f"{key} failed ({reason}). Run again to resume")
        return done

    seeds = NO_LINES
    if cleaner.listed is not None:
        seeds = subtract.seeds_from(cleaner.listed, residual.span, ranges.min(), ranges.max())
        log.info("The fits start from %d of %d listed binaries", len(seeds), len(cleaner.listed))
    lines = find_lines(residual, ranges, seeds, run)
    cleaner.journal.put(STORED, {"lines": lines.tolist()})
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


def _subtracted(residual: Residual, fits: Array, found: Foreground) -> tuple[Array, Foreground]:
    """All that is to go from the data, as a `Band.model`, and what that makes of their foreground."""
    span, edges, table = residual.span, found.edges, table_of(fits, residual)
    slow = ~is_chirp(fits)
    lines, chirps = fits[slow], fits[~slow][are_sound(residual, fits[~slow])]
    residual.remove(np.vstack([lines, chirps]))
    f, lost, model = leftovers(residual, lines, chirps, found.was_cleaned)
    density = np.histogram(lines[:, F], edges)[0] / (np.diff(edges) * span.period)
    return model, replace(
        found,
        excess=np.where(found.was_cleaned(edges[1:]), _binned(edges, f, lost), found.excess),
        absorbed=absorbed_by(ndimage.uniform_filter1d(density, SMOOTHED), span),
        lines=lines,
        slowest=subtract.slowest_chirp(span, edges),
        binaries={name: column[slow] for name, column in table.items()},
    )


def _note(found: Foreground) -> str:
    widths = np.diff(found.edges) * found.was_cleaned(found.edges[1:])
    lost = widths @ found.excess / (widths.sum() + 1e-30)
    low, high = 1e3 * found.cleaned.min(), 1e3 * found.cleaned.max()
    return (
        f"{len(found.binaries['snr'])} Galactic binaries were subtracted from {low:.3g} to {high:.3g} mHz. "
        f"Lines that are left are weighted down, which takes {lost:.2%} of that band."
    )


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
    excess = _binned(edges, f, excess) * (count >= FEWEST_CROWDING)
    found = Foreground(edges, excess / (1 + excess), np.zeros_like(excess), np.zeros_like(edges))
    if len(ranges) and not cleaner:
        log.info("Lines stand above the noise in %d places. A search subtracts them first", count)
    if not (len(ranges) and cleaner):
        return weighted, found

    before, fits = _spectrum(weighted, residual, edges), _lines(residual, ranges, cleaner)
    model, after = _subtracted(residual, fits, replace(found, cleaned=ranges))
    if not model.any():
        return weighted, replace(found, excess=after.excess)
    # The lines are taken from the samples as recorded, which are then weighted afresh. To take them
    # from the whitened data would leave errors at the edges of gaps, which cost 2% of Υ₁ at 4 mHz.
    gating, cleaned = weighted.gating, replace(weighted.series, aet=residual.series_without(model))
    del weighted
    weighted = gating.added_to(weigh(cleaned, request.noise, jointly=request.jointly))
    weighted.notes.append(_note(after))
    spectra = np.array([before, _spectrum(weighted, _residual(weighted), edges)])
    noise = weighted.whitening.model.reduced(np.sqrt(edges[1:] * edges[:-1]))[:2]
    return weighted, replace(after, spectra=(spectra / noise).mean(axis=1))


def clean(request: Request, series: Series, cleaner: Cleaner | None) -> tuple[Weighted, Foreground]:
    """Without a cleaner, lines are only counted. Data are reversed last, as lines must be fitted."""
    weighted, foreground = _cleaned(request, series, cleaner)
    if request.time_reversed:
        notes = weighted.notes[-1:] if foreground.binaries else []  # the one on the subtraction
        cleaned = replace(weighted.series, good=series.good)
        weighted = weigh(cleaned.reversed(), request.noise, jointly=request.jointly)
        weighted.notes.extend(notes)
        foreground = replace(foreground, lines=NO_LINES)
    return weighted, foreground
