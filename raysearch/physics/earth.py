"""The clock of ground-based detectors: GPS time at the Earth's centre."""

import erfa
import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.constants import AU, DAY, C
from raysearch.physics.orbits import ECLIPTIC_FROM_EQUATORIAL
from raysearch.physics.response import sky_basis

GPS_EPOCH, TT_AHEAD = 2_444_244.5, 51.184  # a Julian date, and seconds
GPS_RANGE = 6e8, 3.7e9  # 1999 to 2097: the ephemeris ends in 2100


def earth_position(gps: Real) -> Array:
    """(..., 3): light-seconds from the barycentre, in ecliptic axes."""
    position = erfa.epv00(GPS_EPOCH, (gps + TT_AHEAD) / DAY)[1]["p"]
    return AU / C * position @ ECLIPTIC_FROM_EQUATORIAL.T


def lead(earth: Array, longitude: Real, latitude: Real) -> Array:
    """Seconds by which a wave reaches the Earth before the barycentre."""
    return -np.sum(sky_basis(longitude, latitude)[0] * earth, axis=-1)
