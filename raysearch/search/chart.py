"""Coordinates in which the phase is nearly linear, and frames that make its metric a unit one.

Chirp mass, initial frequency, mass ratio and eccentricity are so strongly correlated that a
swarm in them would crawl along a thin curved ridge. A point here is instead

    cos(inclination), polarisation, the 1PN coefficient, e², x, y, fdot, f_in, hemisphere

where (x, y) is the source's direction projected on the ecliptic, which sets the Doppler shift.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from raysearch.arrays import Array, DeviceArray, Real
from raysearch.data.tranches import Tranches
from raysearch.physics.constants import SOLAR_MASS
from raysearch.physics.waveform import newtonian_fdot, symmetric_mass_ratio
from raysearch.statistic.compiled import track_phases
from raysearch.statistic.device import Device

COS_I, PSI, PN, E2, X, Y, FDOT, F_IN, NORTH = range(9)
PRIOR = 0.6  # the mismatch that a coordinate's whole range counts as, where the data leave it free


def pn_coefficient(mass_ratio: Real) -> Real:
    """Of (π Mc f)^(2/3) in fdot, with its sign reversed. It falls as the mass ratio rises."""
    eta = symmetric_mass_ratio(mass_ratio)
    return eta ** (-2 / 5) * (743 / 336 + 11 / 4 * eta)


def fdot_correction(chirp_mass: Real, f: Real, pn: Real, e2: Real) -> Real:
    """fdot over its Newtonian value, to 1PN and leading order in eccentricity."""
    return 1 - pn * (np.pi * SOLAR_MASS * chirp_mass * f) ** (2 / 3) + 157 / 24 * e2


def _reflect(xp: Any, value: DeviceArray, low: Real, high: Real) -> DeviceArray:
    width = high - low + 1e-300
    cycles = (value - low) / (2 * width)
    return low + 2 * width * xp.abs(cycles - xp.rint(cycles))


@cache
def _nodes(n_segments: int) -> tuple[Array, Array]:
    """Gauss nodes as shares of the span, (segment, node), and their weights.

    Many segments are stood in for by ten of them.
    """
    x, w = np.polynomial.legendre.leggauss({1: 16, 2: 8, 3: 5, 4: 4}.get(n_segments, 3))
    shown = min(n_segments, 10)
    centres = (np.arange(shown)[:, None] + 0.5) / shown
    return centres + x / (2 * n_segments), w / (2 * shown)


@dataclass(frozen=True, eq=False)
class Frames:
    """For each swarm, an origin and axes along which a unit step is a unit of mismatch."""

    origins: DeviceArray  # (swarm, 9)
    axes: DeviceArray  # (swarm, D, D), lower triangular, for the D coordinates that end with f_in


class Chart:
    """The coordinates of one tile. `free_angles` adds inclination and polarisation to them."""

    def __init__(
        self, device: Device, tranches: Tranches, low: Array, high: Array, free_angles: bool = False
    ) -> None:
        self.device, self.tranches, self.low, self.high = device, tranches, low, high
        self.first = COS_I if free_angles else PN
        self.dimensions = NORTH - self.first
        self.pn_range = pn_coefficient(high[2]), pn_coefficient(low[2])
        self.e2_max = high[3] ** 2
        # η is smooth in the coefficient even at equal masses, where the mass ratio is not.
        ratios = np.linspace(high[2], low[2], 4096)
        self._pn = device.upload(pn_coefficient(ratios))
        self._eta = device.upload(symmetric_mass_ratio(ratios))
        times = np.linspace(0, tranches.duration, 400)
        self._orbit = times, tranches.orbits.positions(times).mean(axis=1)

    def templates(self, points: DeviceArray) -> DeviceArray:
        """(..., 9) points as templates. Nothing is clipped."""
        xp = self.device.xp
        cos_i, psi, pn, e2, x, y, fdot, f, north = xp.moveaxis(points, -1, 0)
        mass = (fdot / newtonian_fdot(1.0, f)) ** 0.6
        for _ in range(2):
            mass = (fdot / newtonian_fdot(1.0, f) / fdot_correction(mass, f, pn, e2)) ** 0.6
        spread = xp.sqrt(xp.maximum(1 - 4 * xp.interp(pn, self._pn, self._eta), 0))
        longitude = xp.arctan2(y, x)
        columns = [
            mass,
            f,
            (1 - spread) / (1 + spread),
            xp.sqrt(xp.abs(e2)),
            longitude + 2 * np.pi * (longitude < 0),
            north * xp.arccos(xp.minimum(xp.sqrt(x * x + y * y), 1)),
            xp.arccos(xp.clip(cos_i, -1, 1)),
            psi - np.pi * xp.floor(psi / np.pi),
            0 * f,
        ]
        return xp.stack(columns, axis=-1)

    @staticmethod
    def points(templates: Array) -> Array:
        """The inverse of `templates`, on the host."""
        mass, f, ratio, e, lon, lat, inclination, psi, _ = templates.T
        pn = pn_coefficient(ratio)
        fdot = newtonian_fdot(mass, f) * fdot_correction(mass, f, pn, e**2)
        x, y = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon)
        north = np.where(lat < 0, -1.0, 1.0)
        return np.column_stack([np.cos(inclination), psi, pn, e**2, x, y, fdot, f, north])

    def _fdot_range(self, p: DeviceArray) -> list[DeviceArray]:
        """Of points whose first axis is the coordinate."""
        rise, velocity = newtonian_fdot(1.0, p[F_IN]), (np.pi * SOLAR_MASS * p[F_IN]) ** (2 / 3)
        return [
            rise * mass ** (5 / 3) * (1 - p[PN] * velocity * mass ** (2 / 3) + 157 / 24 * p[E2])
            for mass in (self.low[0], self.high[0])
        ]

    def place(self, frames: Frames, steps: DeviceArray) -> DeviceArray:
        """The points at (swarm, particle, D) steps from the origins, folded into the tile.

        When a coordinate is reflected at a bound, those after it move along with it, so that
        the point stays on the ridge.
        """
        xp, first = self.device.xp, self.first
        p = xp.empty((9, *steps.shape[:2]))
        p[:] = frames.origins.T[:, :, None]
        p[first:NORTH] += xp.moveaxis(steps @ xp.swapaxes(frames.axes, 1, 2), -1, 0)

        def move(index: int, target: DeviceArray) -> None:
            column = frames.axes[:, index - first :, index - first].T
            p[index + 1 : NORTH] += (column[1:] / column[0])[:, :, None] * (target - p[index])
            p[index] = target

        if first == COS_I:
            p[COS_I] = _reflect(xp, p[COS_I], -1, 1)
        move(PN, _reflect(xp, p[PN], *self.pn_range))
        move(E2, _reflect(xp, p[E2], 0, self.e2_max))
        radius = xp.sqrt(p[X] ** 2 + p[Y] ** 2) + 1e-300
        shrink = _reflect(xp, radius, -1, 1) / radius  # over the equator lies the other half
        p[NORTH] *= 1 - 2 * (xp.rint(radius / 2) % 2)
        x, y = p[X] * shrink, p[Y] * shrink
        move(X, x)
        move(Y, y)
        p[F_IN] = _reflect(xp, p[F_IN], self.low[1], self.high[1])
        move(FDOT, _reflect(xp, p[FDOT], *self._fdot_range(p)))
        p[F_IN] = xp.clip(p[F_IN], self.low[1], self.high[1])
        p[FDOT] = xp.clip(p[FDOT], *self._fdot_range(p))
        return xp.moveaxis(p, 0, -1)

    def inside(self, points: Array) -> Array:
        """Host points, moved to the nearest values of f_in and fdot that the tile allows."""
        p = points.T.copy()
        p[F_IN] = np.clip(p[F_IN], self.low[1], self.high[1])
        p[FDOT] = np.clip(p[FDOT], *self._fdot_range(p))
        return p.T

    def _phase_slopes(self, points: Array, spans: Array, shares: Array) -> Array:
        """Derivatives of the phase by the coordinates from PN on: (point, coordinate, node)."""
        device, pn_width = self.device, self.pn_range[1] - self.pn_range[0]
        inward = np.where(points[:, PN] < np.mean(self.pn_range), 1, -1)
        steps = np.column_stack(
            [
                0.05 * pn_width * inward,
                np.full(len(points), 1e-5),
                np.minimum(2 / spans**2, 0.3 * points[:, FDOT]),
                1 / spans,
            ]
        )
        moved = np.repeat(points[:, None], 5, axis=1)
        moved[:, [1, 2, 3, 4], [PN, E2, FDOT, F_IN]] += steps
        templates = self.templates(device.upload(moved.reshape(-1, 9)))
        cycles = track_phases(device, templates, np.repeat(spans, 5), shares)
        cycles = cycles.reshape(len(points), 5, -1)
        slopes = np.empty((len(points), 6, len(shares)))
        slopes[:, [0, 1, 4, 5]] = (cycles[:, 1:] - cycles[:, :1]) / steps[..., None]
        t, f, fdot = spans[:, None] * shares, points[:, F_IN, None], points[:, FDOT, None]
        f = f * (1 - t * 8 * fdot / (3 * f)) ** (-3 / 8)
        for axis in (0, 1):
            slopes[:, 2 + axis] = f * np.interp(t, self._orbit[0], self._orbit[1][:, axis])
        return 2 * np.pi * slopes

    def _spans(self, points: Array, duration: float) -> Array:
        life = 3 * points[:, F_IN] / (8 * points[:, FDOT])
        in_band = life * (1 - (points[:, F_IN] / self.tranches.f_max) ** (8 / 3))
        return np.clip(0.995 * in_band, self.tranches.length, duration)

    def along_ridge(self, point: Array, duration: float, count: int) -> Array:
        """Points spread over all mass ratios and eccentricities that keep one point's phase.

        The ridge is curved, so a frame follows it only nearby; Newton's method follows it all.
        """
        spans, shares = self._spans(point[None], duration), np.linspace(0.01, 0.85, 16)
        slopes = self._phase_slopes(point[None], spans, shares)[0, X - PN :]
        # A least-squares step in x, y, fdot and f_in; the first two are held where data are weak.
        scale = np.r_[1, 1, np.abs(slopes[2:]).max(axis=1)]
        design = np.vstack([slopes / scale[:, None], np.ones(16)])
        correction = np.linalg.pinv(np.hstack([design, 3 * np.eye(5, 2)]))[:16, :4] / scale
        points = np.tile(point, (count + 1, 1))
        points[1:, PN] = np.linspace(*self.pn_range, count)
        points[1:, E2] = np.resize([0, point[E2], 0.4 * self.e2_max, 0, self.e2_max], count)
        for _ in range(4):
            templates = self.templates(self.device.upload(points))
            cycles = track_phases(self.device, templates, np.repeat(spans, len(points)), shares)
            error = 2 * np.pi * (cycles - cycles[0]) + (points - point)[:, X:FDOT] @ slopes[:2]
            points[:, X:NORTH] -= error @ correction
            points = self.inside(points)
        return points

    def frames(self, points: Array, n_segments: int, duration: float) -> Frames:
        """From the metric of Υ with this many segments over at most `duration` seconds."""
        spans = self._spans(points, duration)
        shares, weights = _nodes(n_segments)
        slopes = self._phase_slopes(points, spans, shares.ravel()).reshape(-1, 6, *shares.shape)
        # Each segment has a phase of its own, so only the variation within it is a mismatch.
        slopes = (slopes - (slopes @ (weights / weights.sum()))[..., None]) * np.sqrt(weights)
        slopes = slopes.reshape(len(points), 6, -1)

        ranges = np.ones((len(points), NORTH))
        ranges[:, PN], ranges[:, E2] = np.diff(self.pn_range)[0], max(self.e2_max, 1e-12)
        ranges[:, FDOT] = np.diff(self._fdot_range(points.T), axis=0)[0]
        ranges[:, F_IN] = self.high[1] - self.low[1]
        metric = np.zeros((len(points), NORTH, NORTH))
        metric[:, PN:, PN:] = slopes @ slopes.transpose(0, 2, 1)
        diagonal = np.arange(NORTH)
        metric[:, diagonal, diagonal] *= 1 + 1e-13
        metric[:, diagonal, diagonal] += PRIOR / ranges**2
        metric = metric[:, self.first :, self.first :]
        scale = np.sqrt(np.diagonal(metric, axis1=1, axis2=2))[:, :, None]
        metric = metric / (scale * scale.transpose(0, 2, 1))
        # The lower-triangular root of the inverse, from the factor of the reversed matrix.
        root = np.linalg.inv(np.linalg.cholesky(metric[:, ::-1, ::-1])).transpose(0, 2, 1)
        axes = np.tril(root[:, ::-1, ::-1]) / scale
        return Frames(self.device.upload(points), self.device.upload(axes))
