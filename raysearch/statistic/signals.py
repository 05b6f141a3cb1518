"""Add a source to tranches. No kernel takes part, so that the kernels can be tested on it."""

import numpy as np

from raysearch.conditioning.tranches import Tranches
from raysearch.families.source import Source
from raysearch.families.template import named
from raysearch.statistic.reference import waveform
from raysearch.statistic.track import WHOLE_CHIRP


def inject(tranches: Tranches, source: Source, snr: float) -> None:
    """In place, at the distance that gives it this optimal SNR."""
    y = waveform(tranches, source.binary, named(source.template), WHOLE_CHIRP)
    scale = snr * np.exp(-2j * source.phase) / np.linalg.norm(y.values)
    tranches.spectra[y.where] += scale * y.values
