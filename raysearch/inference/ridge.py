"""Coordinates that straighten a posterior's thin, curved ridges, and add no Jacobian."""

import numpy as np

from raysearch.arrays import Array
from raysearch.physics.orbits import centre
from raysearch.physics.response import sky_basis
from raysearch.physics.source import binary_of
from raysearch.physics.waveform import newtonian_fdot
from raysearch.search.chart import fdot_correction, pn_coefficient
from raysearch.statistic.compiled import Resident, track_phases

RIDGE_NODES, RIDGE_STEPS = 12, 5
BEND_NODES, BEND_STEPS = 40, 4

# The columns of a sampler's position, after the two projections of the phase.
RATIO, ECCENTRICITY, SPIN, LON, LAT, COS_I, PSI, LOG_DISTANCE = range(2, 10)


class Ridge:
    """Solves for chirp mass and frequency, given the rest and two projections of the phase.

    Mass ratio, eccentricity, spin and position each move the best chirp mass and frequency by
    thousands of times their width, along curves. The projections do not move at all, and the
    map from them to (fdot, f_in) is nearly linear, so it adds no Jacobian of its own.
    """

    def __init__(self, resident: Resident, template: Array) -> None:
        self.device, self.template, tranches = resident.device, template, resident.tranches
        self.span = min(tranches.duration, 0.97 * binary_of(template).time_at(tranches.f_max))
        self.shares = (np.arange(RIDGE_NODES) + 0.5) / RIDGE_NODES
        self.f = binary_of(template).frequency(self.span * self.shares)
        self.position = centre(tranches.orbits, self.span * self.shares)[0]
        fdot = newtonian_fdot(*template[:2])
        steps = np.array([min(1 / (fdot * self.span**2), 0.1), 0.1 / self.span])
        moved = np.tile(template, (3, 1))
        moved[1, 0] *= (1 + steps[0]) ** 0.6
        moved[2, 1] += steps[1]
        self.phase, *others = self._phases(moved)
        slopes = (np.array(others) - self.phase).T / steps
        self.basis, triangle = np.linalg.qr(slopes[:, ::-1])
        self.basis /= np.sqrt(RIDGE_NODES)  # so that a unit is a radian, rms
        self.inverse = np.linalg.inv(triangle / np.sqrt(RIDGE_NODES))[::-1]

    def _phases(self, templates: Array) -> Array:
        """At LISA, less their mean: (template, node)."""
        spans = np.full(len(templates), self.span)
        cycles = track_phases(self.device, self.device.upload(templates), spans, self.shares)
        delay = sky_basis(templates[:, 4], templates[:, 5])[0] @ self.position.T
        cycles = cycles - self.f * delay
        return 2 * np.pi * (cycles - cycles.mean(axis=1, keepdims=True))

    def templates(self, x: Array) -> Array:
        t = np.empty((len(x), 9))
        t[:, [2, 3, 8, 4, 5, 7]] = x[:, [RATIO, ECCENTRICITY, SPIN, LON, LAT, PSI]]
        t[:, 6], t[:, 1] = np.arccos(x[:, COS_I]), self.template[1]
        mass, f = self.template[:2]
        start, now = (
            fdot_correction(mass, f, pn_coefficient(p[..., 2]), p[..., 3] ** 2)
            for p in (self.template, t)
        )
        rate = start / now  # Mc^(5/3), over the template's
        for step in range(RIDGE_STEPS + 1):
            t[:, 0] = self.template[0] * np.clip(rate, 1e-3, 1e3) ** 0.6
            if step < RIDGE_STEPS:
                change = (x[:, :2] - (self._phases(t) - self.phase) @ self.basis) @ self.inverse.T
                rate = rate + change[:, 0]
                t[:, 1] = np.clip(
                    t[:, 1] + change[:, 1], 0.9 * self.template[1], 1.1 * self.template[1]
                )
        return t

    def misfit(self, x: Array) -> Array:
        """The phase that is left over, (position, node). Its squares add up to the mismatch."""
        return (self._phases(self.templates(x)) - self.phase) / np.sqrt(RIDGE_NODES)


class Bend:
    """Shears eccentricity and spin, so that they follow the mass ratio along the best phase.

    A merger within the data leaves only a thin curve in these three. Where the data leave them
    free, the prior holds the shear at zero.
    """

    def __init__(self, ridge: Ridge, fit: Array, snr: float, low: Array, high: Array) -> None:
        self.fit = fit
        self.ratios = np.union1d(np.geomspace(low[RATIO], high[RATIO], BEND_NODES), fit[RATIO])
        x = np.tile(fit, (len(self.ratios), 1))
        x[:, RATIO] = self.ratios
        # Eccentricity squared and spin, each in units of its prior's width.
        units = np.array([high[ECCENTRICITY] ** 2, high[SPIN]]) / 2
        start = np.array([fit[ECCENTRICITY] ** 2, fit[SPIN]]) / units

        def misfit(u: Array) -> Array:
            x[:, ECCENTRICITY], x[:, SPIN] = np.sqrt(u[:, 0] * units[0]), u[:, 1] * units[1]
            return np.column_stack([snr * ridge.misfit(x), u - start])

        u = np.tile(start, (len(x), 1))
        for _ in range(BEND_STEPS):
            left = misfit(u)
            slopes = np.stack([(misfit(u + 0.1 * step) - left) / 0.1 for step in np.eye(2)], -1)
            wanted = u[:, 0] - (np.linalg.pinv(slopes) @ left[..., None])[:, 0, 0]
            change = np.clip(wanted, 0, 2) - u[:, 0]
            by_spin = slopes[..., 1] / (slopes[..., 1] ** 2).sum(axis=1, keepdims=True)
            trade = -(by_spin * slopes[..., 0]).sum(axis=1)
            u = u + np.column_stack([change, trade * change - (by_spin * left).sum(axis=1)])
        self.best = np.sqrt(u[:, 0] * units[0]), u[:, 1] * units[1], trade * units[1] / units[0]

    def __call__(self, x: Array, back: bool = False) -> Array:
        """From a sampler's positions to those with the true eccentricity and spin, or back."""
        e, spin, trade = (np.interp(x[:, RATIO], self.ratios, curve) for curve in self.best)
        sign, out = -1 if back else 1, x.copy()
        out[:, ECCENTRICITY] += sign * (e - self.fit[ECCENTRICITY])
        true = (x if back else out)[:, ECCENTRICITY]
        out[:, SPIN] += sign * (spin - self.fit[SPIN] + trade * (true**2 - e**2))
        return out
