"""The posterior density of one source, in coordinates that a sampler can move in."""

import numpy as np
from scipy import special

from raysearch.arrays import Array
from raysearch.data.tranches import STRAIN_UNIT
from raysearch.physics.constants import DAY
from raysearch.physics.orbits import centre
from raysearch.physics.response import polarisation_weights, sky_basis
from raysearch.physics.source import binary_of
from raysearch.physics.waveform import newtonian_fdot, strain_amplitude
from raysearch.search.chart import fdot_correction, pn_coefficient
from raysearch.search.tiles import Region
from raysearch.statistic.compiled import Resident, Table, track_phases
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.knots import smooth_span
from raysearch.statistic.layout import Resolution
from raysearch.statistic.orientation import matrices, oriented

PRECISE = Resolution(cells_per_bin=8, chirp_step=0.1, knot_spacing=3 * DAY, margin=3)
BLOCK = 1.5 * DAY
BINS = 61  # they hold 99.7% of the SNR²
MOST_SPIN = 0.99
FAINTEST = 3.0  # the distance prior ends where the source, face on, would have this SNR
RIDGE_NODES, RIDGE_STEPS = 12, 5

# The columns of a sampler's position.
PHASE_1, PHASE_2, RATIO, ECCENTRICITY, SPIN, LON, LAT, COS_I, PSI, LOG_DISTANCE = range(10)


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


def _blocks(resident: Resident, template: Array) -> Table:
    tranches = resident.tranches
    footprint = Footprint.around(template, tranches.duration, tranches.f_max)
    table = Table.of(Resident(resident.device, tranches, BINS), footprint, PRECISE)
    f, fdot = footprint.at(tranches.times[: len(table.layout)]).top
    longest = np.minimum(np.minimum(BLOCK, smooth_span(f, fdot) / 3), np.sqrt(10 / fdot))
    used = np.floor(np.cumsum(tranches.length / longest))
    return table.merged(np.unique(np.r_[0, np.flatnonzero(np.diff(used)), len(used)]), PRECISE)


class Posterior:
    """Coherent for one segment; otherwise the paper's exp(Υ_N / 2), without spin or distance.

    The priors are uniform in chirp mass, f_in, mass ratio and eccentricity over the region,
    in the aligned spin that both bodies share, and in volume; angles are isotropic. The
    coherent likelihood is averaged over the initial phase.
    """

    def __init__(self, resident: Resident, template: Array, region: Region, segments: int) -> None:
        self.template, self.region, self.segments = template, region, segments
        self.ridge, self.table = Ridge(resident, template), _blocks(resident, template)
        face_on = template.copy()
        face_on[6] = 0
        overlap, snr = self.inner_products(np.array([template, face_on]))
        self.distance = float(snr[0] ** 2 / overlap[0])  # Mpc, the best fit's
        far = np.log(snr[1] / FAINTEST)
        ratios, e, lon = region.mass_ratio, max(region.max_eccentricity, 1e-9), template[4]
        self.low = np.array([-np.inf, -np.inf, ratios[0], 0, -MOST_SPIN, lon - np.pi, -np.pi / 2])
        self.high = np.array([np.inf, np.inf, ratios[1], e, MOST_SPIN, lon + np.pi, np.pi / 2])
        self.low = np.append(self.low, [-1, template[7] - np.pi / 4, np.log(self.distance) - 5])
        self.high = np.append(
            self.high, [1, template[7] + np.pi / 4, max(far, np.log(self.distance) + 1)]
        )

    @property
    def centre(self) -> Array:
        """The template's own position."""
        t = self.template
        return np.r_[0, 0, t[[2, 3, 8, 4, 5]], np.cos(t[6]), t[7], np.log(self.distance)]

    def inner_products(self, templates: Array) -> tuple[Array, Array]:
        """|(h | d)| and sqrt((h | h)) of templates at 1 Mpc."""
        device = self.table.device
        sums = device.download(self.table.maximised(device.upload(templates), 1))
        c = polarisation_weights(templates[:, 6], templates[:, 7])
        x, m = (np.einsum("ni,nij,nj->n", c.conj(), a, c).real for a in matrices(sums))
        amplitude = strain_amplitude(templates[:, 0], templates[:, 1], 1.0) / STRAIN_UNIT
        scale = amplitude * self.table.gain_unit * np.sqrt(sums[:, 9])
        return scale * np.sqrt(np.maximum(x, 0)), scale * np.sqrt(np.maximum(m, 0))

    def templates(self, x: Array) -> Array:
        if self.segments > 1:
            x = x * (np.arange(10) != SPIN)
        return self.ridge.templates(x)

    def at_best_orientation(self, x: Array) -> tuple[Array, Array]:
        """The positions with their best angles and distance, and their Υ."""
        device, x, t = self.table.device, x.copy(), self.templates(x)
        sums = device.download(self.table.maximised(device.upload(t), self.segments))
        t = oriented(t, sums)
        overlap, snr = self.inner_products(t)
        x[:, COS_I], x[:, PSI] = np.cos(t[:, 6]), (t[:, 7] - self.low[PSI]) % (np.pi / 2)
        x[:, PSI] += self.low[PSI]
        if self.segments == 1:
            x[:, LOG_DISTANCE] = np.log(snr**2 / (overlap + 1e-300) + 1e-300)
        return x, sums[:, 0]

    def log_likelihood(self, templates: Array, distance: Array) -> Array:
        if self.segments > 1:
            device = self.table.device
            return device.download(self.table.upsilon(device.upload(templates), self.segments)) / 2
        overlap, snr = self.inner_products(templates)
        overlap, snr = overlap / distance, snr / distance
        return np.log(special.i0e(overlap)) + overlap - snr**2 / 2

    def allowed(self, x: Array) -> tuple[Array, Array]:
        """The indices of the positions that the prior allows, and their templates."""
        index = np.flatnonzero(((x >= self.low) & (x <= self.high)).all(axis=1))
        t = self.templates(x[index])
        limits = np.array([self.region.chirp_mass, self.region.f_in])
        inside = ((t[:, :2] >= limits[:, 0]) & (t[:, :2] <= limits[:, 1])).all(axis=1)
        return index[inside], t[inside]

    def __call__(self, x: Array) -> Array:
        """The log density at (n, 10) positions."""
        density, (allowed, t) = np.full(len(x), -np.inf), self.allowed(x)
        x = x[allowed]
        prior = np.log(np.cos(x[:, LAT]) + 1e-300) - 2 / 3 * np.log(t[:, 0])
        prior += 3 * x[:, LOG_DISTANCE] * (self.segments == 1)
        density[allowed] = prior + self.log_likelihood(t, np.exp(x[:, LOG_DISTANCE]))
        return density
