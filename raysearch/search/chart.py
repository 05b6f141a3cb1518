"""Coordinates in which the phase is nearly linear, and frames that make its metric a unit one.

Chirp mass, initial frequency, mass ratio and eccentricity are so strongly correlated that a
swarm in them would crawl along a thin curved ridge. A point here is instead

    cos(inclination), polarisation, the 1PN coefficient, e², x, y, fdot, f_in, hemisphere

where (x, y) is the source's direction projected on the ecliptic, which sets the Doppler shift.
The arithmetic is in cuda/chart.h and cuda/metric.h.
"""

from functools import cache
from typing import Any

import numpy as np

from raysearch.common import Array, Real
from raysearch.device.base import Buffer
from raysearch.physics.constants import SOLAR_MASS
from raysearch.physics.source import named
from raysearch.physics.waveform import newtonian_fdot, symmetric_mass_ratio
from raysearch.statistic.resident import Resident

COS_I, PSI, PN, E2, X, Y, FDOT, F_IN, NORTH = range(9)
RIDGE_SHARES = np.linspace(0.01, 0.85, 16)  # of a span: where a ridge keeps the phase


def pn_coefficient(mass_ratio: Real) -> Real:
    """Of (π Mc f)^(2/3) in fdot, with its sign reversed. It falls as the mass ratio rises."""
    eta = symmetric_mass_ratio(mass_ratio)
    return eta ** (-2 / 5) * (743 / 336 + 11 / 4 * eta)


def fdot_correction(chirp_mass: Real, f: Real, pn: Real, e2: Real) -> Real:
    """fdot over its Newtonian value, to 1PN and leading order in eccentricity."""
    return 1 - pn * (np.pi * SOLAR_MASS * chirp_mass * f) ** (2 / 3) + 157 / 24 * e2


def points_of(templates: Array) -> Array:
    """(n, 9) templates as points, on the host."""
    p = named(templates)
    mass, f, pn, e2 = p.chirp_mass, p.f_in, pn_coefficient(p.mass_ratio), p.eccentricity**2
    fdot = newtonian_fdot(mass, f) * fdot_correction(mass, f, pn, e2)
    x, y = np.cos(p.latitude) * np.cos(p.longitude), np.cos(p.latitude) * np.sin(p.longitude)
    north = np.where(p.latitude < 0, -1.0, 1.0)
    return np.column_stack([np.cos(p.inclination), p.polarisation, pn, e2, x, y, fdot, f, north])


@cache
def quadrature(n_segments: int) -> tuple[Array, Array]:
    """Gauss nodes as shares of a span, (segment, node), and their weights within a segment.

    Many segments are stood in for by ten of them.
    """
    x, w = np.polynomial.legendre.leggauss({1: 16, 2: 8, 3: 5, 4: 4}.get(n_segments, 3))
    shown = min(n_segments, 10)
    centres = (np.arange(shown)[:, None] + 0.5) / shown
    return centres + x / (2 * n_segments), w / (2 * shown)


class Chart:
    """The coordinates of one tile, between its lowest and highest template.

    Swarms move in inclination and polarisation only with `free_angles`.
    """

    def __init__(
        self, resident: Resident, low: Array, high: Array, free_angles: bool = False
    ) -> None:
        self.resident, self.device, self.bounds = resident, resident.device, (low, high)
        pn_range = pn_coefficient(named(high).mass_ratio), pn_coefficient(named(low).mass_ratio)
        self.limits = self.device.upload(  # `Chart` in cuda/chart.h
            np.concatenate([low, high, pn_range, [COS_I if free_angles else PN]])
        )

    def templates(self, points: Array) -> Buffer:
        """(n, 9) points as templates. They may lie outside the tile."""
        out = self.device.empty(points.shape)
        self.device.launch(
            "chart_templates",
            len(out),
            chart=self.limits,
            points=self.device.upload(points),
            templates=out,
        )
        return out

    def _mission(self, duration: float) -> dict[str, Any]:
        tranches = self.resident.tranches
        return {
            "chart": self.limits,
            "orbit": self.resident.orbit,
            "n_tranches": len(tranches.gain),
            "tranche": tranches.length,
            "f_max": tranches.f_max,
            "duration": duration,
        }

    def frames(self, points: Buffer, n_segments: int, duration: float) -> Buffer:
        """(point, 8, 8), lower triangular: a step along a column costs a unit of mismatch.

        The metric is that of Υ with this many segments, over at most `duration` seconds.
        """
        shares, weights = quadrature(n_segments)
        axes = self.device.empty((len(points), NORTH, NORTH))
        self.device.launch(
            "chart_frames",
            len(points),
            **self._mission(duration),
            points=points,
            shares=self.device.upload(shares),
            n_shares=shares.size,
            weights=self.device.upload(weights),
            n_weights=len(weights),
            axes=axes,
        )
        return axes

    def along_ridge(self, point: Array, duration: float, count: int) -> Array:
        """The point, and `count` over all mass ratios and eccentricities that keep its phase."""
        points = self.device.empty((count + 1, 9))
        self.device.launch(
            "chart_ridge",
            len(points),
            **self._mission(duration),
            origin=self.device.upload(point),
            shares=self.device.upload(RIDGE_SHARES),
            n_shares=len(RIDGE_SHARES),
            points=points,
        )
        return self.device.download(points)
