"""What the fits leave in the data: their errors in T, and lines that no fit follows."""

import numpy as np
import scipy
from scipy import ndimage

from raysearch.common import Array
from raysearch.galaxy.excess import line_excess
from raysearch.galaxy.residual import Residual

BLENDED = 0.6  # of the amplitude, that is weighted away under a blend
LEAST_KEPT = 1e-4  # of the amplitude: less would slow the solution across gaps, and gain nothing
ITERATIONS, TOLERANCE = 30, 1e-3  # of that solution. What it has not reached lies within the gaps
T_PASSES = 2
DOUBTFUL = 0.5  # of a chirp's power: with more than this left on its track, it may be made of lines


def are_sound(residual: Residual, chirps: Array) -> Array:
    """Whether each fit explains the power on its track.

    One that does not must go back into the residual. If lines were weighted away around it, it
    would be left standing as a source.
    """
    if not len(chirps):
        return np.empty(0, bool)
    f, excess = line_excess(residual)
    share = np.interp(np.arange(residual.spectrum.shape[1]), f * residual.span.period, excess)
    left = np.cumsum((np.abs(residual.spectrum) ** 2).sum(axis=0) * share / (1 + share))
    own = [
        (np.abs(spectrum[:2] * residual.gain[:2, first : first + spectrum.shape[1]]) ** 2).sum()
        for first, spectrum in residual.pieces(chirps)
    ]
    low, high = left.take(residual.span.extent(chirps).astype(int), mode="clip")
    return high - low < DOUBTFUL * residual.share * np.array(own)


def _t_errors(residual: Residual, lines: Array, left: Array) -> Array:
    """What T holds beyond these lines, if each has an amplitude of its own there, of 1 ± 1.

    T is a small difference of large terms, so it is where waveforms disagree: that of the LDC's
    FastGB has the other sign. `left` is T without the lines, whitened.
    """
    gain, errors = residual.gain[2], np.zeros_like(left, complex)
    for _ in range(T_PASSES):
        rest = left - residual.gapped(errors * gain)
        for first, spectrum in residual.pieces(lines):
            bins = slice(first, first + spectrum.shape[1])
            own = spectrum[2] * gain[bins]
            change = np.vdot(own, rest[bins]) / (residual.share * np.vdot(own, own).real + 1)
            errors[bins] += change * spectrum[2]
            rest[bins] -= change * residual.share * own
    return errors


def weighted_away(residual: Residual, spectrum: Array, lost: Array) -> Array:
    """Wiener's estimate of the lines in one channel. Without gaps it is `lost` * `spectrum`.

    Gaps spread a line far beyond its own bins. The estimate runs on through them, so that those
    wings go with it.
    """
    bins = np.flatnonzero(lost)
    noise = np.maximum(1 - lost[bins], LEAST_KEPT) / lost[bins]  # over the lines' power
    scale, lines = (noise + residual.share) ** -0.5, np.zeros_like(spectrum, complex)

    def times(x: Array) -> Array:
        lines[bins] = scale * x
        return scale * (residual.gapped(lines)[bins] + noise * lines[bins])

    if len(bins):
        matrix = scipy.sparse.linalg.LinearOperator((len(bins),) * 2, times, dtype=complex)
        x, _ = scipy.sparse.linalg.cg(
            matrix, scale * spectrum[bins], rtol=TOLERANCE, maxiter=ITERATIONS
        )
        lines[bins] = scale * x
    return lines


def leftovers(
    residual: Residual, lines: Array, blends: Array, chirps: Array, low: float, high: float
) -> tuple[Array, Array]:
    """The share of each frequency of `line_excess` that is weighted away, and what goes with `lines`.

    The second is like a `Residual.model`, and only from `low` to `high`. `blends` are lines whose
    fits are in doubt, and `chirps` the fits that stay in the data.
    """
    span, (f, excess) = residual.span, line_excess(residual, passing=True)
    # What is left is coherent, so the weight of noise as strong would leave too much of it.
    steady = 1 - (1 + ndimage.maximum_filter1d(excess, 3) * (low <= f) * (f <= high)) ** -2
    starts, ends = (np.sort(own).searchsorted(f * span.period) for own in span.extent(blends))
    blended = BLENDED * (starts > ends)
    lost, bins = np.maximum(steady, blended), np.arange(residual.spectrum.shape[1]) / span.period
    rest = residual.model(chirps) * np.interp(bins, f, blended, left=0, right=0)
    spectra = list(residual.spectrum)
    if residual.series.has_t:
        t = residual.t_without(np.vstack([lines, chirps]))
        rest[2] += (errors := _t_errors(residual, lines, t))
        spectra.append(t - residual.gapped(errors * residual.gain[2]))
    lost_by_bin = np.interp(bins, f, lost, left=0, right=0)
    for channel, spectrum in enumerate(spectra):
        rest[channel] += weighted_away(residual, spectrum, lost_by_bin) / residual.gain[channel]
    return lost, rest
