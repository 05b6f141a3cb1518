"""The posterior density of one source, in coordinates that a sampler can move in."""

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.families.template import named, with_values
from raysearch.inference.ridge import COS_I, LAT, LOG_DISTANCE, PSI, SPIN, Ridge, Shear
from raysearch.physics.constants import DAY
from raysearch.physics.newtonian import strain_amplitude
from raysearch.physics.population import ECCENTRIC
from raysearch.physics.response import polarisation_weights
from raysearch.search.tiles import MOST_SPIN, Region
from raysearch.statistic.compiled import Table
from raysearch.statistic.layout import Resolution
from raysearch.statistic.orientation import matrices, oriented
from raysearch.statistic.resident import Resident

PRECISE = Resolution(cells_per_bin=8, chirp_step=0.1, knot_spacing=3 * DAY, margin=3)
FAINTEST = 3.0  # the distance prior ends where the source, face on, would have this SNR


class Posterior:
    """Coherent for one segment; otherwise the paper's exp(Υ_N / 2), at the fit's spin and
    without distance.

    The priors are uniform in chirp mass, f_in and mass ratio over the region, in the aligned spin
    that both bodies share, and in volume; angles are isotropic. Eccentricity is uniform within
    each kind of tile, which have the population's shares. The coherent likelihood is averaged over
    the initial phase.
    """

    def __init__(self, resident: Resident, template: Array, region: Region, segments: int) -> None:
        self.template, self.region, self.segments = template, region, segments
        self.ridge = Ridge(resident, template)
        self.table = Table.along(resident.widened(), template, PRECISE)
        face_on, p = with_values(template, inclination=0), named(template)
        overlap, snr = self.inner_products(np.array([template, face_on]))
        self.distance = float(snr[0] ** 2 / overlap[0])  # Mpc, the best fit's
        far = np.log(snr[1] / FAINTEST)
        ratios, e, lon = region.mass_ratio, max(region.max_eccentricity, 1e-9), p.longitude
        self.low = np.array([-np.inf, -np.inf, ratios[0], 0, -MOST_SPIN, lon - np.pi, -np.pi / 2])
        self.high = np.array([np.inf, np.inf, ratios[1], e, MOST_SPIN, lon + np.pi, np.pi / 2])
        self.low = np.append(self.low, [-1, p.polarisation - np.pi / 4, np.log(self.distance) - 5])
        far = max(far, np.log(self.distance) + 1)
        self.high = np.append(self.high, [1, p.polarisation + np.pi / 4, far])

        loudness = float(overlap[0] / snr[0]) * (segments == 1)
        self.shear = Shear(self.ridge, self.centre, loudness, self.low, self.high)

    @property
    def centre(self) -> Array:
        """The template's own position."""
        p = named(self.template)
        angles = p.longitude, p.latitude, np.cos(p.inclination), p.polarisation
        return np.r_[0, 0, p.mass_ratio, p.eccentricity, p.spin, angles, np.log(self.distance)]

    def inner_products(self, templates: Array) -> tuple[Array, Array]:
        """|(h | d)| and sqrt((h | h)) of templates at 1 Mpc."""
        sums, p = self.table.maximised(templates, 1), named(templates)
        c = polarisation_weights(p.inclination, p.polarisation)
        x, m = (np.einsum("ni,nij,nj->n", c.conj(), a, c).real for a in matrices(sums))
        amplitude = strain_amplitude(p.chirp_mass, p.f_in, 1.0) / STRAIN_UNIT
        scale = amplitude * self.table.gain_unit * np.sqrt(sums[:, 9])
        return scale * np.sqrt(np.maximum(x, 0)), scale * np.sqrt(np.maximum(m, 0))

    def sheared(self, x: Array) -> Array:
        return self.shear(x)

    def templates(self, x: Array) -> Array:
        return self.templates_of_sheared(self.sheared(x))

    def templates_of_sheared(self, x: Array) -> Array:
        if self.segments > 1:
            x[:, SPIN] = named(self.template).spin
        return self.ridge.templates(x)

    def at_best_orientation(self, x: Array) -> tuple[Array, Array]:
        """The positions with their best angles and distance, and their Υ."""
        x, t = x.copy(), self.templates(x)
        sums = self.table.maximised(t, self.segments)
        t = oriented(t, sums)
        overlap, snr = self.inner_products(t)
        x[:, COS_I] = np.cos(named(t).inclination)
        x[:, PSI] = (named(t).polarisation - self.low[PSI]) % (np.pi / 2) + self.low[PSI]
        if self.segments == 1:
            x[:, LOG_DISTANCE] = np.log(snr**2 / (overlap + 1e-300) + 1e-300)
        return x, sums[:, 0]

    def log_likelihood(self, templates: Array, distance: Array) -> Array:
        if self.segments > 1:
            return self.table.upsilon(templates, self.segments) / 2
        overlap, snr = self.inner_products(templates)
        overlap, snr = overlap / distance, snr / distance
        return np.log(special.i0e(overlap)) + overlap - snr**2 / 2

    def allowed(self, x: Array) -> tuple[Array, Array]:
        """The indices of the positions that the prior allows, and their templates."""
        true = self.sheared(x)
        index = np.flatnonzero(((true >= self.low) & (true <= self.high)).all(axis=1))
        t = self.templates_of_sheared(true[index])
        p, (m0, m1), (f0, f1) = named(t), self.region.chirp_mass, self.region.f_in
        inside = (m0 <= p.chirp_mass) & (p.chirp_mass <= m1) & (f0 <= p.f_in) & (p.f_in <= f1)
        return index[inside], t[inside]

    def log_prior(self, x: Array, templates: Array) -> Array:
        mass, e = named(templates).chirp_mass, named(templates).eccentricity
        prior = np.log(np.cos(x[:, LAT]) + 1e-300) - 2 / 3 * np.log(mass)
        prior -= np.log1p(157 / 24 * e**2)  # with the chirp mass's, the Jacobian of fdot
        if self.region.has_eccentric_tiles:
            low, high = self.region.eccentricities(eccentric=True)
            prior += np.log(ECCENTRIC * low / (high - low)) * (e > low)
        return prior + 3 * x[:, LOG_DISTANCE] * (self.segments == 1)

    def __call__(self, x: Array) -> Array:
        """The log density at (n, 10) positions."""
        density, (allowed, t) = np.full(len(x), -np.inf), self.allowed(x)
        x = x[allowed]
        density[allowed] = self.log_prior(x, t) + self.log_likelihood(t, np.exp(x[:, LOG_DISTANCE]))
        return density
