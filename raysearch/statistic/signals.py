"""Add a source to tranches. No kernel takes part, so that the kernels can be tested on it."""

import numpy as np

from raysearch.conditioning.tranches import STRAIN_UNIT, Tranches
from raysearch.families.source import Source
from raysearch.physics.newtonian import strain_amplitude
from raysearch.statistic.reference import Waveform, waveform
from raysearch.statistic.track import WHOLE_CHIRP


def _harmonics(tranches: Tranches, source: Source) -> tuple[list[Waveform], float]:
    """Their waveforms at an amplitude of STRAIN_UNIT, and the optimal SNR that they then have."""
    parts = [waveform(tranches, h, source.angles, WHOLE_CHIRP) for h in source.harmonics.values()]
    return parts, float(np.linalg.norm([np.linalg.norm(y.values) for y in parts]))


def distance_for(tranches: Tranches, source: Source, snr: float) -> float:
    """In Mpc: where it has this optimal SNR in these data, with their gaps and their noise."""
    at_1_mpc = strain_amplitude(source.chirp_mass, source.f_in, 1.0)
    return float(_harmonics(tranches, source)[1] * at_1_mpc / STRAIN_UNIT / snr)


def inject(tranches: Tranches, source: Source, snr: float) -> None:
    """In place, at the distance that gives it this optimal SNR."""
    parts, norm = _harmonics(tranches, source)
    for y in parts:
        tranches.spectra[y.where] += snr * np.exp(-2j * source.phase) / norm * y.values
