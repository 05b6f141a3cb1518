"""Add signals to tranches, or take them out, in place."""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.physics.source import Source, binary_of, named
from raysearch.statistic.reference import segment_of, waveform

WIDE = 81  # bins: they hold 99.5% of a chirp's power
REFITS = 16  # stretches with an amplitude and phase of their own, to absorb a template's errors


def inject(tranches: Tranches, source: Source, snr: float) -> None:
    """Add the source at the distance that gives it this optimal SNR."""
    y = waveform(tranches, source.binary, named(source.template), WIDE)
    scale = snr * np.exp(-2j * source.phase) / np.linalg.norm(y.values)
    tranches.spectra[y.where] += scale * y.values


def subtract(tranches: Tranches, template: Array) -> None:
    """Remove the best fit of a template, stretch by stretch and channel by channel."""
    y = waveform(tranches, binary_of(template), named(template), WIDE, keep=True)
    stretch = segment_of(len(y.values), REFITS)
    overlap, norm = np.zeros((2, REFITS, 3), complex)
    conjugate, data = np.conj(y.values), tranches.spectra[y.where]
    np.add.at(overlap, stretch, np.einsum("tbc,tbc->tc", conjugate, data))
    np.add.at(norm, stretch, np.einsum("tbc,tbc->tc", conjugate, y.values))
    amplitude = np.divide(overlap, norm, out=np.zeros_like(norm), where=norm.real > 0)
    tranches.spectra[y.where] = data - amplitude[stretch, None, :] * y.values
