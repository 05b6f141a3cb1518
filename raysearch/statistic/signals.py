"""Add a source to tranches. No kernel takes part, so that the kernels can be tested on it."""

import numpy as np

from raysearch.conditioning.tranches import Tranches
from raysearch.families.source import Source
from raysearch.statistic.reference import waveform
from raysearch.statistic.track import WHOLE_CHIRP


def inject(tranches: Tranches, source: Source, snr: float) -> None:
    """In place, at the distance that gives it this optimal SNR."""
    parts = [waveform(tranches, h, source.angles, WHOLE_CHIRP) for h in source.harmonics.values()]
    norm = np.linalg.norm([np.linalg.norm(y.values) for y in parts])
    for y in parts:
        tranches.spectra[y.where] += snr * np.exp(-2j * source.phase) / norm * y.values
