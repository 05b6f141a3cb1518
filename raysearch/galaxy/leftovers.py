"""What the fits leave in the data: their errors in T, and lines that no fit follows."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import ndimage

from raysearch.common import Array
from raysearch.galaxy.excess import line_excess
from raysearch.galaxy.residual import Residual

LEAST_KEPT = 1e-4  # of the amplitude: less would slow the solution across gaps, and gain nothing
ITERATIONS, TOLERANCE = 30, 1e-3  # of that solution. What it has not reached lies within the gaps
T_PASSES = 3
WINGS, NEIGHBOURHOOD = 7, 1000  # cells of the excess
FEW_LINES = 0.02  # the share of such a neighbourhood in which lines are left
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
    low, high = left.take(residual.span.extent(chirps).astype(int), mode="clip")
    return high - low < DOUBTFUL * residual.powers(chirps, channels=2)


def _t_errors(residual: Residual, lines: Array, left: Array) -> Array:
    """What T holds beyond these lines, if each has an amplitude of its own there, of 1 ± 1.

    T is a small difference of large terms, so it is where waveforms disagree: that of the LDC's
    FastGB has the other sign. `left` is T without the lines, whitened.
    """
    errors = np.zeros_like(left)
    pieces = [(bins, spectra[2].copy()) for _, bins, spectra in residual.pieces(lines)]
    for _ in range(T_PASSES):
        rest = left - residual.gapped(errors)
        for bins, own in pieces:
            norms = residual.share * (np.abs(own) ** 2).sum(axis=1) + 1
            change = (own.conj() * rest[bins]).sum(axis=1) / norms
            np.add.at(errors, bins.ravel(), (change[:, None] * own).astype(errors.dtype).ravel())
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


def _with_wings(excess: Array) -> Array:
    """A line that no fit follows wanders, so it also has faint power beside the cells where it is seen.

    Those wings are weighted down too, except among many lines, where that would cost much of the band.
    """
    is_alone = ndimage.uniform_filter1d(1.0 * (excess > 0), NEIGHBOURHOOD) < FEW_LINES
    wings = ndimage.maximum_filter1d(excess * is_alone, WINGS)
    return np.maximum(ndimage.maximum_filter1d(excess, 3), wings)


def leftovers(
    residual: Residual, lines: Array, chirps: Array, is_cleaned: Callable[[Array], Array]
) -> tuple[Array, Array, Array]:
    """Frequencies, the share of each that is weighted away, and all that is to go from the data.

    The last is the `Band.model` of `lines`, and of what else is taken where the data are cleaned.
    `chirps` are the fits that stay in the data. The residual must be without both.
    """
    f, excess = line_excess(residual, passing=True)
    # What is left is coherent, so the weight of noise as strong would leave too much of it.
    lost = 1 - (1 + _with_wings(excess) * is_cleaned(f)) ** -2
    model, spectra = residual.model(lines, channels=3), list(residual.spectrum)
    if residual.series.has_t:
        t = residual.t_without(model[2] + residual.model(chirps, channels=3)[2])
        model[2] += (errors := _t_errors(residual, lines, t))
        spectra.append(t - residual.gapped(errors))
    lost_by_bin = np.interp(np.arange(residual.size) / residual.span.period, f, lost, 0, 0)
    for channel, spectrum in enumerate(spectra):
        model[channel] += weighted_away(residual, spectrum, lost_by_bin)
    return f, lost, model
