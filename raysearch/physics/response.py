"""The full-frequency TDI response, for a signal exp(+2 pi i f t).

It is the product of `tdi_factor`, which holds the nulls and depends on frequency alone, and
`antenna`, which is smooth in time and frequency. Whitening divides the data by the first, so
templates need only the second. The signs are those of the LDC toolbox.
"""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

import numpy as np

from raysearch.common import Array, Real
from raysearch.physics.orbits import ECLIPTIC_FROM_EQUATORIAL, Orbits, centre

AET_FROM_XYZ = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


class Track(NamedTuple):
    """One harmonic of a source, against time."""

    phase: Real  # rad
    f: Real  # Hz
    fdot: Real  # Hz/s
    amplitude: Real  # over that of a circular binary at t = 0


class Harmonic(Hashable, Protocol):
    """All that the detector needs to know of a waveform."""

    def track(self, t: Real) -> Track:
        """At these times of the barycentre."""

    def time_at(self, f: Real) -> Real:
        """When the frequency reaches f."""


def tdi_factor(f: Real, arm: float, generation: float) -> Array:
    """What the equal-arm TDI 1.5 or 2 combination multiplies `antenna` by."""
    w = 2 * np.pi * f * arm
    delay = np.exp(-1j * w)
    factor = -0.5j * w * delay * (1 - delay**2)
    return factor * (1 - delay**4) if generation == 2 else factor


def sky_basis(longitude: Real, latitude: Real) -> tuple[Array, Array, Array]:
    """The direction of propagation k and the polarisation axes u and v, each (..., 3)."""
    lon, lat = np.broadcast_arrays(longitude, latitude)
    k = -np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    u = np.stack([np.sin(lon), -np.cos(lon), np.zeros_like(lon)], axis=-1)
    return k, u, np.cross(k, u)


def direction_of(longitude: Real, latitude: Real) -> Array:
    """The unit vector towards a source, (..., 3)."""
    return -sky_basis(longitude, latitude)[0]


def sky_angles(direction: Array) -> tuple[Array, Array]:
    """The longitude, from 0 to 2π, and the latitude of vectors of any length, (..., 3)."""
    x, y, z = np.moveaxis(direction, -1, 0)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def ecliptic_position(ra: Real, dec: Real) -> tuple[Array, Array]:
    """Longitude and latitude."""
    return sky_angles(direction_of(ra, dec) @ ECLIPTIC_FROM_EQUATORIAL.T)


def equatorial_direction(longitude: Real, latitude: Real) -> Array:
    """The unit vector towards an ecliptic position, in ICRS axes."""
    return direction_of(longitude, latitude) @ ECLIPTIC_FROM_EQUATORIAL


def rotated_angles(
    rotation: Array, longitude: Real, latitude: Real, polarisation: Real
) -> tuple[Array, Array, Array]:
    """The same three angles in the axes that this matrix leads to."""
    k, u, v = (axis @ rotation.T for axis in sky_basis(longitude, latitude))
    longitude, latitude = sky_angles(-k)
    axis = u * np.cos(polarisation)[..., None] + v * np.sin(polarisation)[..., None]
    _, u, v = sky_basis(longitude, latitude)
    return longitude, latitude, np.arctan2((axis * v).sum(-1), (axis * u).sum(-1)) % np.pi


def ecliptic_angles(ra: float, dec: float, polarisation: float) -> tuple[float, float, float]:
    """Longitude, latitude and polarisation, from the same angles in equatorial axes."""
    longitude, latitude, turned = rotated_angles(ECLIPTIC_FROM_EQUATORIAL, ra, dec, polarisation)
    return float(longitude), float(latitude), float(turned)


def polarisation_weights(inclination: Real, polarisation: Real) -> Array:
    """The complex amplitudes of h_plus and h_cross over a exp(i phase), shape (..., 2)."""
    p, q = 1 + np.cos(inclination) ** 2, -2j * np.cos(inclination)
    cos, sin = np.cos(2 * polarisation), np.sin(2 * polarisation)
    return np.stack([p * cos - q * sin, p * sin + q * cos], axis=-1)


def orientation(weights: Array) -> tuple[Array, Array]:
    """Inclination and polarisation (modulo pi / 2) of amplitudes known up to a complex factor."""
    right, left = weights[..., 0] + 1j * weights[..., 1], weights[..., 0] - 1j * weights[..., 1]
    inclination = 2 * np.arctan2(np.abs(left) ** 0.25, np.abs(right) ** 0.25)
    return inclination, np.angle(right * np.conj(left)) / 4 % (np.pi / 2)


def antenna(f: Real, positions: Array, longitude: Real, latitude: Real) -> Array:
    """Response of A, E, T to h_plus and h_cross at the constellation's centre: (..., 3, 2)."""
    k, u, v = (axis[..., None, :] for axis in sky_basis(longitude, latitude))
    near = positions - positions.mean(axis=-2, keepdims=True)
    far = np.roll(near, -1, axis=-2)  # the arms are 12, 23 and 31
    length = np.linalg.norm(near - far, axis=-1)
    nk, nu, nv = (((near - far) * axis).sum(axis=-1) / length for axis in (k, u, v))
    f = np.asarray(f)[..., None]
    inward, outward = np.sinc(f * length * (1 - nk)), np.sinc(f * length * (1 + nk))
    half_delay = np.exp(-1j * np.pi * f * length)
    midpoint = np.exp(-1j * np.pi * f * (k * (near + far)).sum(axis=-1))
    strain = np.stack([nu**2 - nv**2, 2 * nu * nv], axis=-1) * midpoint[..., None]
    to_near = strain * (inward / half_delay + outward * half_delay)[..., None]
    to_far = strain * (outward / half_delay + inward * half_delay)[..., None]
    return AET_FROM_XYZ @ (np.roll(to_far, 1, axis=-2) - to_near)


def sky_spiral(count: int) -> tuple[Array, Array]:
    """The longitudes and latitudes of so many points that are spread evenly over the sky."""
    steps = np.arange(count)
    return 2.4 * steps, np.arcsin((2 * steps + 1) / count - 1)


def mean_power(f: Array, orbits: Orbits) -> Array:
    """(channel, frequency): |antenna|² of both polarisations, over a spiral of points on the sky."""
    sky = [angles[:, None] for angles in sky_spiral(16)]
    return (np.abs(antenna(f, orbits.positions(0.0), *sky)) ** 2).sum(axis=(0, 3)).T / 16


class Observed(NamedTuple):
    """A harmonic as the moving constellation sees it."""

    track: Track  # with the Doppler delay and shift
    response: Array  # (..., 3, 2): `antenna` times the relative amplitude


def received(harmonic: Harmonic, k: Array, position: Array, velocity: Array, t: Real) -> Track:
    """With the Doppler delay and shift, for waves that travel along k to a moving detector."""
    emitted = harmonic.track(t - (k * position).sum(axis=-1))
    return emitted._replace(f=emitted.f * (1 - (k * velocity).sum(axis=-1)))


def observe(
    harmonic: Harmonic, longitude: Real, latitude: Real, orbits: Orbits, t: Real
) -> Observed:
    track = received(harmonic, sky_basis(longitude, latitude)[0], *centre(orbits, t), t)
    response = antenna(track.f, orbits.positions(t), longitude, latitude)
    return Observed(track, response * track.amplitude[..., None, None])
