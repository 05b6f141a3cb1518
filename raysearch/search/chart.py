"""Coordinates in which the phase is nearly linear, and frames that make its metric a unit one.

Chirp mass, initial frequency, spin, mass ratio and eccentricity are so strongly correlated that
a swarm in them would crawl along a thin curved ridge. A point here is instead

    cos(inclination), polarisation, spin, the 1PN coefficient, e², x, y, fdot, f_in, hemisphere

where (x, y) is the source's direction projected on the ecliptic, which sets the Doppler shift.
Its fdot is that of the Newtonian chirp from f_in which meets its track again at the end of the
data, or with a tenth of its life left. So spin, mass ratio and eccentricity only bend a track
between two fixed ends. The arithmetic is in cuda/chart.h and cuda/metric.h.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from raysearch.common import Array, Real
from raysearch.device.memory import Buffer
from raysearch.families.inspiral import pn_coefficient
from raysearch.families.template import Template, chirp_of, is_free, named, slowing
from raysearch.physics.newtonian import newtonian_fdot, newtonian_lifetime
from raysearch.statistic.resident import Resident

COS_I, PSI, CHI, PN, E2, X, Y, FDOT, F_IN, NORTH = range(10)
POINT = NORTH + 1
LATEST, EARLIEST = 0.1, 0.99  # the share of its life that is left where the two tracks meet


def meeting(life: Real, duration: float) -> Real:
    """The share of a Newtonian life that is left where its track meets a template's."""
    left = 1 - duration / life
    return (
        min(max(left, LATEST), EARLIEST) if isinstance(left, float) else left.clip(LATEST, EARLIEST)
    )


def rate_range(low: Array, high: Array, duration: float) -> tuple[float, float]:
    """Bounds on fdot / f_in^(11/3) for the templates between two."""
    slow, fast = Template(*low.tolist()), Template(*high.tolist())
    if is_free(low):  # too far from Newtonian for the estimate below
        corners = [
            own._replace(f_in=f, spin=0) for own in (slow, fast) for f in (slow.f_in, fast.f_in)
        ]
        points = points_of(np.array(corners), duration)
        exact = points[:, FDOT] / points[:, F_IN] ** (11 / 3)
        return 0.995 * float(exact.min()), 1.005 * float(exact.max())
    rates = []
    for own, other, side in ((slow, fast, -1), (fast, slow, 1)):
        for f in (slow.f_in, fast.f_in):
            left = meeting(newtonian_lifetime(own.chirp_mass, f), duration)
            shape = own.mass_ratio, own.eccentricity**2, other.spin
            slower = slowing(own.chirp_mass, f, *shape, left)
            slack = 1e-4 + 0.1 * abs(slower)  # for the terms that are left out
            rates.append(newtonian_fdot(own.chirp_mass, 1.0) / (1 + slower - side * slack))
    return min(rates[:2]), max(rates[2:])


def points_of(templates: Array, duration: float) -> Array:
    """(n, 9) templates as points, on the host."""
    p, binary = named(templates), chirp_of(templates)
    life = newtonian_lifetime(p.chirp_mass, p.f_in)
    for _ in range(4):
        left = meeting(life, duration)
        life = binary.time_at(p.f_in * left ** (-3 / 8)) / (1 - left)
    x, y = np.cos(p.latitude) * np.cos(p.longitude), np.cos(p.latitude) * np.sin(p.longitude)
    shape = p.spin, pn_coefficient(p.mass_ratio), p.eccentricity**2
    track = 3 / 8 * p.f_in / life, p.f_in, np.where(p.latitude < 0, -1.0, 1.0)
    return np.column_stack([np.cos(p.inclination), p.polarisation, *shape, x, y, *track])


_gauss = cache(leggauss)


def quadrature(n_segments: int) -> tuple[Array, Array]:
    """Gauss nodes as shares of a span, (segment, node), and their weights within a segment.

    Many segments are stood in for by ten of them.
    """
    x, w = _gauss({1: 16, 2: 8, 3: 5, 4: 4}.get(n_segments, 3))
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
        lowest, highest = Template(*low.tolist()), Template(*high.tolist())
        pn_range = pn_coefficient(highest.mass_ratio), pn_coefficient(lowest.mass_ratio)
        self.duration = resident.tranches.duration
        rest = *rate_range(low, high, self.duration), self.duration, COS_I if free_angles else CHI
        # `Chart` in cuda/chart.h
        self.limits = self.device.upload([*lowest, *highest, *pn_range, *rest], np.float64)
        self._mission = {
            "chart": self.limits,
            "orbit": resident.orbit,
            "n_tranches": len(resident.tranches.gain),
            "tranche": resident.tranches.length,
            "f_max": resident.tranches.f_max,
        }

    def templates(self, points: Buffer) -> Buffer:
        """(n, 10) points as templates. Their chirp masses may lie outside the tile."""
        out = self.device.empty((len(points), len(self.bounds[0])))
        self.device.launch(
            "chart_templates",
            len(out),
            chart=self.limits,
            points=points,
            templates=out,
        )
        return out

    def metric(self, n_segments: int, duration: float) -> dict[str, Any]:
        """What a kernel takes for the metric of Υ with so many segments, over `duration` at most."""
        shares, weights = self.device.constants(quadrature, n_segments)
        shown, per_segment = shares.shape
        return dict(
            self._mission,
            duration=duration,
            shares=shares,
            n_shares=shown * per_segment,
            weights=weights,
            n_weights=per_segment,
        )

    def frames(self, points: Buffer, n_segments: int, duration: float) -> Buffer:
        """(point, 9, 9), lower triangular: a step along a column costs a unit of that metric."""
        axes = self.device.empty((len(points), NORTH, NORTH))
        metric = self.metric(n_segments, duration)
        self.device.launch("chart_frames", len(points), points=points, axes=axes, **metric)
        return axes
