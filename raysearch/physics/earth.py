"""The clock of ground-based detectors: GPS time at the Earth's centre."""

import warnings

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


def utc_of(gps: float) -> tuple[str, float]:
    """In ISO form and as a modified Julian date, with the leap seconds that are known today."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # that those of the future are not
        date = erfa.taiutc(*erfa.tttai(GPS_EPOCH, (gps + TT_AHEAD) / DAY))
        year, month, day, (hour, minute, second, milli) = erfa.d2dtf("UTC", 3, *date)
    text = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}"
    return text, float(date[0] - erfa.DJM0 + date[1])
