"""Coordinates that straighten a posterior's thin, curved ridges, and add no Jacobian."""

from functools import partial

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.families.inspiral import slowing
from raysearch.families.template import Template, chirp_of, named, with_values
from raysearch.physics.newtonian import newtonian_fdot, newtonian_lifetime
from raysearch.physics.orbits import centre
from raysearch.search.chart import meeting
from raysearch.statistic.resident import Resident

RIDGE_NODES, RIDGE_STEPS = 12, 5  # NODES in cuda/posterior.cu
SHEAR_NODES, SHEAR_STEPS = 40, 4
NUDGE = 1e-6  # of e², for its slope
TRADED = 1e-4  # of e²: about as much bends a track as all mass ratios and spins do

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
        span = min(tranches.duration, 0.97 * chirp_of(template).time_at(tranches.f_max))
        times = span * (np.arange(RIDGE_NODES) + 0.5) / RIDGE_NODES
        self.nodes = np.zeros((RIDGE_NODES, 7))  # `Node` in cuda/posterior.cu
        self.nodes[:, 0] = times
        position = centre(tranches.orbits, times)[0]
        self.nodes[:, 1:4] = chirp_of(template).frequency(times)[:, None] * position
        mass, f = named(template).chirp_mass, named(template).f_in
        self._left = meeting(newtonian_lifetime(mass, f), span)
        steps = np.array([min(1 / (newtonian_fdot(mass, f) * span**2), 0.1), 0.1 / span])
        heavier = with_values(template, chirp_mass=mass * (1 + steps[0]) ** 0.6)
        moved = np.array([template, heavier, with_values(template, f_in=f + steps[1])])
        self.phase, *others = self.device.download(self._solve(moved, np.zeros((3, 2)), 0)[1])
        slopes = (np.array(others) - self.phase).T / steps
        basis, triangle = np.linalg.qr(slopes[:, ::-1] / np.sqrt(RIDGE_NODES))
        self.inverse = np.linalg.inv(triangle)[::-1]  # from projections, in radians rms
        self.nodes[:, 4] = self.phase
        self.nodes[:, 5:] = basis / np.sqrt(RIDGE_NODES) @ self.inverse.T

    def _solve(self, start: Array, targets: Array, steps: int) -> tuple[Buffer, Buffer]:
        """The templates, and their phases at LISA less the mean: (template, node)."""
        device = self.device
        templates, phases = device.upload(start), device.empty((len(start), RIDGE_NODES))
        device.launch(
            "solve_ridge",
            len(start),
            fit=device.upload(self.template),
            nodes=device.upload(self.nodes),
            targets=device.upload(targets),
            steps=steps,
            templates=templates,
            phases=phases,
        )
        return templates, phases

    def _at(self, x: Array) -> tuple[Buffer, Buffer]:
        fit, (ratio, e, spin, lon, lat, cos_i, psi) = named(self.template), x.T[RATIO:LOG_DISTANCE]
        slower = partial(slowing, fit.chirp_mass, fit.f_in, left=self._left)
        start = 1 + slower(fit.mass_ratio, fit.eccentricity**2, fit.spin)
        mass = fit.chirp_mass * np.clip((1 + slower(ratio, e**2, spin)) / start, 1e-3, 1e3) ** 0.6
        f = np.full(len(x), fit.f_in)
        t = Template(mass, f, ratio, e, lon, lat, np.arccos(cos_i), psi, spin)
        return self._solve(np.column_stack(t), x[:, :2] @ self.inverse.T, RIDGE_STEPS)

    def templates(self, x: Array) -> Array:
        return self.device.download(self._at(x)[0])

    def misfit(self, x: Array) -> Array:
        """The phase that is left over, (position, node). Its squares add up to the mismatch."""
        return (self.device.download(self._at(x)[1]) - self.phase) / np.sqrt(RIDGE_NODES)


class Shear:
    """Shifts eccentricity and spin, so that they follow the mass ratio along the best phase.

    A merger within the data leaves only a thin curve in these three. Where the data leave them
    free, the prior holds the shear at zero.
    """

    def __init__(self, ridge: Ridge, fit: Array, snr: float, low: Array, high: Array) -> None:
        self.fit = fit
        self.ratios = np.union1d(np.geomspace(low[RATIO], high[RATIO], SHEAR_NODES), fit[RATIO])
        x = np.tile(fit, (len(self.ratios), 1))
        x[:, RATIO] = self.ratios
        nudged = np.array([fit, fit])
        nudged[1, ECCENTRICITY] = np.sqrt(fit[ECCENTRICITY] ** 2 + NUDGE)
        stiffness = snr * np.linalg.norm(np.diff(ridge.misfit(nudged), axis=0)) / NUDGE
        most = high[ECCENTRICITY] ** 2
        self.e2_width = 1 / np.hypot(stiffness, 1 / most)  # with the rest of the shape held
        # Eccentricity squared and spin, each in units of the range that it can make up for.
        units = np.array([min(max(self.e2_width, TRADED), most), high[SPIN]]) / 2
        start = np.array([fit[ECCENTRICITY] ** 2, fit[SPIN]]) / units

        def misfit(u: Array) -> Array:
            x[:, ECCENTRICITY], x[:, SPIN] = np.sqrt(u[:, 0] * units[0]), u[:, 1] * units[1]
            return np.column_stack([snr * ridge.misfit(x), u - start])

        u = np.tile(start, (len(x), 1))
        for _ in range(SHEAR_STEPS):
            left = misfit(u)
            slopes = np.stack([(misfit(u + 0.1 * step) - left) / 0.1 for step in np.eye(2)], -1)
            wanted = u[:, 0] - (np.linalg.pinv(slopes) @ left[..., None])[:, 0, 0]
            change = np.clip(wanted, 0, most / units[0]) - u[:, 0]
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
