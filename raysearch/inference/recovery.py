"""The chance that the search of a tile reaches a peak of a given Υ₁, be it noise or a source.

The first rung sees a peak through the noise of many segments, so faint ones are lost, and a tile's
maximum lies far below its highest peak. The chance is a smooth step in Υ₁, whose place and width
are fitted to searches of simulated tiles by experiments/validation/fit_recovery.py. Fit them again
after any change to the stages of the search.
"""

import numpy as np

from raysearch.common import Array
from raysearch.inference.peaks import Peaks
from raysearch.physics.constants import YEAR
from raysearch.search.effort import PlannedTile

STEEPNESS = 1.1  # between a logistic step's lower tail and a normal one's
PLATEAU = 0.93  # the share of loud peaks that are reached, rather than a side lobe
LOG_NORM = -0.432  # of the peaks reached at the plateau, over those of `Peaks.log_density`
# Below 12 mHz, where most false alarms arise, those tiles had so many times the fit's peaks among
# the loudest that it expects this number of in each.
TAIL, RARE = 1.25, 0.2
# For each of the `features`: what it adds to the step's Υ₁, and to the logarithm of its width.
COEFFICIENTS = np.array(
    [
        [68.912, 1.555],
        [1.586, -0.016],
        [-2.168, -0.011],
        [0.362, 0.007],
        [74.8, 0.831],
        [2.802, 0.033],
        [-0.879, -0.018],
        [2.279, 0.012],
        [-0.7, -0.031],
        [1.17, -0.006],
    ]
)


def features(peaks: Peaks, planned: PlannedTile, duration: float) -> Array:
    """(place, 1, feature), each near zero for a typical tile."""
    columns = (
        1.0,
        peaks.log_cells - 27,
        np.log(np.abs(np.sin(peaks.latitude)) + 0.05) + 0.7,
        np.log(peaks.preference + 0.05),
        np.minimum(peaks.unread.mean(), 0.5),
        np.sqrt(planned.segments) - 5,
        np.log(np.clip(planned.seeds / planned.lattice_points, 1e-7, 1e-3)) + 11,
        np.log(planned.tile.f_in[0] / 0.015),
        np.log(np.clip(duration / YEAR, 0.05, 5) / 2),
        planned.tile.eccentric,
    )
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def log_recovery(features: Array, upsilon: Array, coefficients: Array = COEFFICIENTS) -> Array:
    """Relative to the plateau."""
    step = features @ coefficients
    return -(np.logaddexp(0, (step[..., 0] - upsilon) * np.exp(-step[..., 1])) ** STEEPNESS)
