"""Clean one band: refit its lines, find more, loudest first, and drop those no longer needed."""

from dataclasses import replace

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.galaxy.finder import Finder
from raysearch.galaxy.fit import Band, Fit, climb
from raysearch.galaxy.lines import BAND, FDOT, LATITUDE, F
from raysearch.physics.newtonian import newtonian_fdot

MARGIN = 12  # bins between a line and the edge of a band that may fit it
PASSES, STEPS = 8, 8  # of finding lines, and of each joint fit
ON_GRID = 0.6  # of its Υ, that a line keeps on the finder's grid
COHERENT = 0.4  # of an ambiguous peak's power, that its fit must have
SHADOW = 0.03  # of a peak's power: a weaker one may be its sideband, and waits until it has gone
STRETCHES, STEADY = 12, 0.45  # of a line's amplitude, that it has in the weaker half of them
# Of a line's power at the top of the BAND, and falling as f³: less, beside it, is taken for the
# error of its waveform. The LDC's FastGB differs from ours by half as much.
MISFIT = 2e-3
ENTANGLED = 0.5  # a line is, if others could make up all but this share of its Υ
TYPICAL, UNUSUAL = 0.35, 0.7  # chirp masses of a pair of white dwarfs
CLOSE = 12  # bins, within which lines blend
BLENDS = 3  # of a band, that are fitted afresh in one round
BINS_PER_LINE = 10  # at the least: a band with more lines is confusion noise

Mark = tuple[int, int]  # of a peak: its place, and roughly its power


def least_upsilon(f: float) -> float:
    """Of a line, in unit noise. It follows the number of templates."""
    return 56 + 13 * max(float(np.log(f / 4e-3)), 0)


def is_within(extent: Array, first: int, size: int) -> Array:
    return (extent[0] >= first + MARGIN) & (extent[1] <= first + size - MARGIN)


def noise_level(fit: Fit) -> float:
    """The power of what is left, allowing for the noise that the lines absorb."""
    power = np.abs(fft.fft(fit.residual, norm="ortho")) ** 2 / (2 * fit.band.present.mean())
    return float(np.median(power) / np.log(2) / (1 - 8 * len(fit.lines) / (2 * power.size)))


def is_steady(fit: Fit, level: float) -> bool:
    """A line that follows a faster chirp for a while gains its Υ in a few stretches."""
    signal = fit.signals[0]
    norm = (np.abs(signal) ** 2).sum(axis=0) * fit.band.present
    stretch = np.minimum(np.cumsum(norm) / norm.sum() * STRETCHES, STRETCHES - 1).astype(int)
    overlaps = np.bincount(stretch, (np.conj(signal) * fit.band.values).real.sum(axis=0), STRETCHES)
    error = np.sqrt(level / fit.upsilon)
    return bool(np.sort(overlaps)[: STRETCHES // 2].mean() > (STEADY - error) * overlaps.mean())


def _alone(band: Band, guesses: list[Array], level: float) -> Fit:
    """The Doppler shift is the same north and south of the ecliptic, so both are tried."""
    fit = max((climb(Fit(band, line[None]), 4, level) for line in guesses), key=lambda f: f.upsilon)
    fit = climb(fit, 12, level)
    mirrored = Fit(band, fit.lines * np.where(np.arange(9) == LATITUDE, -1, 1))
    if mirrored.upsilon > 0.6 * fit.upsilon:
        mirrored = climb(mirrored, 8, level)
    return max(fit, mirrored, key=lambda each: each.upsilon)


def _new_lines(finder: Finder, known: Fit, level: float, tried: set[Mark]) -> Array:
    """A peak that was tried and has not changed is not tried again."""
    band, least = finder.band, least_upsilon(finder.f) * level
    found, loudest, values = [np.empty((0, 9))], 0.0, known.residual
    low, high = finder.span.extent(known.lines)
    errors = MISFIT * (finder.f / BAND[1]) ** 3 * known.loudness
    for peak in finder.peaks(values, level):
        if peak.power < SHADOW * (loudest := max(loudest, peak.power)):
            break
        if not is_within(peak.extent, band.first, band.sampling.size):
            continue
        if (errors[np.abs(peak.extent.mean() - (low + high) / 2) < high - low] > peak.power).any():
            continue
        if finder.power_at(values, peak, level) < peak.power / 2:  # it went with a line just found
            continue
        if (mark := (peak.cells[0], round(10 * np.log(peak.power)))) in tried:
            continue
        tried.add(mark)
        if guesses := finder.lines_at(values, peak, ON_GRID * least):
            fit = _alone(replace(band, values=values), guesses, level)
            needed = max(least, COHERENT * peak.power * peak.ambiguous)
            if fit.upsilon > needed and is_steady(fit, level):
                found.append(fit.lines)
                values = fit.residual
    return np.vstack(found)


def _pruned(fit: Fit, least: float) -> Fit:
    while len(fit.lines) and fit.needed.min() < least:
        fit = Fit(fit.band, np.delete(fit.lines, fit.needed.argmin(), axis=0))
    return fit


def _completed(finder: Finder, lines: Array) -> Fit:
    band, fit = finder.band, Fit(finder.band, lines)
    tried: set[Mark] = set()
    for number in range(PASSES):
        fit = climb(fit, STEPS, noise_level(fit))
        level = noise_level(fit)
        fit = _pruned(fit, 0.8 * least_upsilon(finder.f) * level)
        if number == PASSES - 1 or len(fit.lines) > band.sampling.size / BINS_PER_LINE:
            break
        if not len(new := _new_lines(finder, fit, level, tried)):
            break
        fit = Fit(band, np.vstack([fit.lines, new]))
    return fit


def blends(fit: Fit, level: float) -> list[Array]:
    """Masks of lines that are likely to share fewer true ones, the loudest first.

    They lie around one that others could stand in for, or whose chirp few white dwarfs have.
    """
    f, fdot, duration = fit.lines[:, F], fit.lines[:, FDOT], fit.band.sampling.span.duration
    usual = newtonian_fdot(UNUSUAL, f) + 20 * np.sqrt(level / fit.loudness) / duration**2
    odd = (fit.needed < ENTANGLED * fit.loudness) | (np.abs(fdot) > usual)
    found: list[Array] = []
    for i in np.argsort(-fit.loudness):
        near = np.abs(f - f[i]) * duration < CLOSE
        if odd[i] and near.sum() > 1 and not any(mask[i] for mask in found):
            found.append(near)
    return found


def _unblended(finder: Finder, fit: Fit) -> Fit:
    """Wrong lines hold each other in place. So each blend is fitted afresh: from its louder lines
    with a typical chirp, and from none."""
    span = finder.span
    for middle in [fit.lines[mask, F].mean() for mask in blends(fit, noise_level(fit))[:BLENDS]]:
        for share in (0.1, 1.0):
            near = np.abs(fit.lines[:, F] - middle) * span.duration < 1.5 * CLOSE
            if not any((mask & near).any() for mask in blends(fit, noise_level(fit))):
                break
            lines = fit.lines.copy()
            lines[near, FDOT] = newtonian_fdot(TYPICAL, finder.f)
            loud = fit.loudness > share * fit.loudness[near].max()
            fits = fit, _completed(finder, lines[~near | loud])
            price = least_upsilon(finder.f) * min(map(noise_level, fits))
            fit = fits[np.argmax([each.upsilon - price * len(each.lines) for each in fits])]
    return fit


def clean_band(band: Band, lines: Array, thorough: bool) -> Array:
    """The band's values are without these lines, and so without all others that are known."""
    finder = Finder(replace(band, values=band.values + band.signal(lines)))
    fit = _completed(finder, lines)
    return (_unblended(finder, fit) if thorough else fit).lines
