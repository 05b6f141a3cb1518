"""Find channels that repeat one another, and would count the same noise twice."""

from itertools import combinations

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.spectrum import Spectrum
from raysearch.formats.series import Series

PIECES = 15  # of the data, spread over its length
BAND = 32  # frequency bins, over which one piece's cross-spectrum is summed
# The least eigenvalue of the channels' matrix of correlations: for two, 1 less their correlation.
# Independent noise gives about 0.5.
LEAST_OWN = 1e-3
# Two of the Michelson channels are the same where this sum of A and E is zero.
MICHELSON = {"X and Y": (1, -(3**0.5)), "Y and Z": (1, 3**0.5)}


def _cross_spectra(series: Series, spectrum: Spectrum) -> Array:
    """(piece and band, channel, channel), within the frequencies that are judged."""
    values = spectrum.transforms(series, PIECES)[..., spectrum.judged]
    width = min(BAND, values.shape[-1])
    bands = values[..., : values.shape[-1] // width * width].reshape(len(values), 3, -1, width)
    return np.einsum("pibf,pjbf->pbij", bands, bands.conj()).reshape(-1, 3, 3)


def _are_dependent(cross: Array, channels: tuple[int, ...]) -> bool:
    """At most times and frequencies. A glitch or a loud source makes them so at only a few."""
    own = cross[:, channels][:, :, channels]
    scale = np.sqrt(own.diagonal(axis1=1, axis2=2).real) + 1e-150
    correlations = own / scale[:, :, None] / scale[:, None, :]
    return bool(np.median(np.linalg.eigvalsh(correlations)[:, 0]) < LEAST_OWN)


def _michelson_copies(cross: Array) -> str | None:
    of_a_and_e = cross[:, :2, :2].real
    for names, weights in MICHELSON.items():
        difference = of_a_and_e @ weights @ weights
        if np.median(difference / (of_a_and_e[:, 0, 0] + 1e-300)) < LEAST_OWN:
            return names
    return None


def copied_channels(series: Series, spectrum: Spectrum) -> str | None:
    """In words, which channels hold the same noise, up to a factor or a short delay. Else None."""
    cross, channels = _cross_spectra(series, spectrum), range(3 if series.has_t else 2)
    for first, second in combinations(channels, 2):
        if _are_dependent(cross, (first, second)):
            names = f"{'AET'[first]} and {'AET'[second]}"
            if names == "A and E" and (given := _michelson_copies(cross)):
                names = f"{given}, and therefore A and E,"
            return f"the channels {names} are copies of each other"
    if series.has_t and _are_dependent(cross, (0, 1, 2)):
        return "each of the channels A, E and T (or X, Y and Z) is a mixture of the other two"
    return None
