"""The distance and the phase of a fit, which Υ is maximised over."""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.families.family import Signal
from raysearch.physics.newtonian import strain_amplitude


def distance_and_phase(signal: Signal, overlap: Array, norm: Array) -> dict[str, float]:
    """In Mpc and radians, as in a `Source`, from the signal's (y | d) and (y | y)."""
    if not overlap.any():
        return {"distance": np.inf, "phase": 0.0}
    amplitude = STRAIN_UNIT * overlap.sum() / norm.sum()
    at_1_mpc = strain_amplitude(signal["chirp_mass"], signal["f_in"], 1.0)
    return {
        "distance": float(at_1_mpc / abs(amplitude)),
        "phase": float(-np.angle(amplitude) / 2 % np.pi),
    }
