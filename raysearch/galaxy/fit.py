"""Fit lines that overlap, together, by Gauss-Newton steps with the amplitudes solved for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysearch.common import Array
from raysearch.galaxy.lines import AMPLITUDES, BRAKING, LATITUDE, LONGITUDE, Sampling
from raysearch.physics.response import sky_basis

RIDGE = 1e-9  # of the amplitudes' normal matrix, for lines that coincide
TURN = 1e-4  # rad: the step of the response's differences
SETTLED = 1.0  # in Υ, for each line: a step that promises less is not taken
DAMPINGS = 1e-6, 1e-3, 3e-2, 1.0


@dataclass(frozen=True, eq=False)
class Band:
    """Whitened A and E in a narrow band. A signal h gives `present` * h."""

    sampling: Sampling
    first: int  # bin
    values: Array  # (channel, sample)
    present: Array  # (sample,): the share of its time that is no gap
    gain: Array  # (channel,)

    def signal(self, lines: Array) -> Array:
        total = self.sampling.signals(lines, self.first)[:, :2].sum(axis=0)
        return total * self.gain[:, None] * self.present


class Fit:
    """The best amplitudes of these lines."""

    def __init__(self, band: Band, lines: Array) -> None:
        self.band, sampling = band, band.sampling
        self._nodes = sampling.at_nodes(lines)[:, :, :2]
        self._carrier = sampling.carrier(lines, band.first)[:, None, None] * band.gain[:, None]
        self.basis = sampling.smooth(self._nodes) * self._carrier
        self._weights = np.tile(band.present, 2)
        self._flat = self.basis.reshape(-1, band.values.size)
        gram = np.conj(self._flat) * self._weights @ self._flat.T
        self._covariance = np.linalg.inv(gram + RIDGE * np.diag(gram.diagonal()))
        overlaps = np.conj(self._flat @ np.conj(band.values.ravel()))
        self._amplitudes = (self._covariance @ overlaps).reshape(-1, 2)
        self.upsilon = np.vdot(overlaps, self._amplitudes).real - (lines[:, BRAKING] ** 2).sum()
        self.lines = lines.copy()
        self.lines[:, AMPLITUDES] = self._amplitudes.view(float)

    @cached_property
    def signals(self) -> Array:
        """(line, channel, sample)"""
        return np.einsum("lp,lpcn->lcn", self._amplitudes, self.basis)

    @cached_property
    def residual(self) -> Array:
        return self.band.values - self.band.present * self.signals.sum(axis=0)

    @property
    def loudness(self) -> Array:
        """Each line's SNR²."""
        return (np.abs(self.signals) ** 2 * self.band.present).sum(axis=(1, 2))

    @property
    def needed(self) -> Array:
        """For each line, the Υ that the others' amplitudes could not make up."""
        count, a = len(self.lines), self._amplitudes[..., None]
        own = self._covariance.reshape(count, 2, count, 2)[range(count), :, range(count)]
        return (np.conj(a) * np.linalg.solve(own, a)).real.sum(axis=(1, 2))

    def _slopes(self) -> Array:
        """(line, parameter, channel, sample): the derivatives of the signals."""
        sampling, lines = self.band.sampling, self.lines
        t, (f, fdot, _, longitude, latitude) = sampling.emitted(lines), lines[:, :5].T[..., None]
        _, u, v = (axis[:, 0] @ sampling.centre for axis in sky_basis(longitude, latitude))
        sky = -f * np.cos(latitude) * u, f * v
        cycles = np.stack([t, t * t / 2, 11 / 18 * fdot**2 / f * t * t * t, *sky], axis=1)
        slopes = cycles[:, :, None] * (2j * np.pi * self.signals[:, None])
        turned = lines[:, None] + TURN * np.eye(9)[[LONGITUDE, LATITUDE]]
        nodes = sampling.at_nodes(turned.reshape(-1, 9))[:, :, :2]
        change = nodes.reshape(len(lines), 2, *nodes.shape[1:]) - self._nodes[:, None]
        change = np.einsum("lp,lspcn->lscn", self._amplitudes / TURN, change)
        slopes[:, LONGITUDE:] += sampling.smooth(change) * self._carrier
        return slopes

    def normal_equations(self) -> tuple[Array, Array]:
        """Half the gradient and the curvature of Υ, in the first five numbers of every line."""
        slopes = self._slopes().reshape(-1, self.residual.size)
        gradient = slopes.view(float) @ self.residual.ravel().view(float)
        weighted = slopes * self._weights
        mixed = np.conj(self._flat) @ weighted.T
        curvature = weighted.view(float) @ slopes.view(float).T
        curvature -= (np.conj(mixed.T) @ self._covariance @ mixed).real
        gradient[BRAKING::5] -= self.lines[:, BRAKING]
        # In the ecliptic the Doppler phase has no slope in latitude, but it still bends.
        bend = np.abs(gradient[LATITUDE::5] / np.tan(self.lines[:, LATITUDE] + 1e-9))
        extra = np.outer(np.ones(len(bend)), [0, 0, 1, 0.1, 0.1])
        extra[:, LATITUDE] += np.minimum(bend, 10 * np.abs(gradient[LATITUDE::5]))
        return gradient, curvature + np.diag(extra.ravel())


def _moved(lines: Array, step: Array) -> Array:
    """The Doppler phase is linear in the sky's projection on the ecliptic, so steps go straight there."""
    moved, latitude = lines + np.pad(step, ((0, 0), (0, 4))), lines[:, LATITUDE]
    cos, sin = np.cos(latitude), np.sin(latitude)
    projected = cos - sin * step[:, LATITUDE] + 1j * cos * step[:, LONGITUDE]
    clear = (np.abs(projected) < 1) & (np.abs(step[:, LATITUDE]) < np.abs(sin))
    moved[clear, LONGITUDE] = (lines[:, LONGITUDE] + np.angle(projected))[clear]
    moved[clear, LATITUDE] = np.copysign(np.arccos(np.abs(projected[clear])), sin[clear])
    return moved


def climb(fit: Fit, steps: int, level: float) -> Fit:
    """`level` is the power of the noise."""
    for _ in range(steps * bool(len(fit.lines))):
        gradient, curvature = fit.normal_equations()
        scale = np.abs(curvature.diagonal()) ** -0.5
        unit = curvature * np.outer(scale, scale)
        for damping in DAMPINGS:
            step = scale * np.linalg.solve(unit + damping * np.eye(len(unit)), scale * gradient)
            if step @ gradient < SETTLED * level * len(fit.lines) ** 0.5:
                return fit
            moved = Fit(fit.band, _moved(fit.lines, step.reshape(-1, 5)))
            if moved.upsilon > fit.upsilon:
                fit = moved
                break
        else:
            break
    return fit
