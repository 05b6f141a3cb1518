"""The posterior density of one source, in coordinates that a sampler can move in."""

import numpy as np
from scipy import special

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.families.eccentric import MOST_SPIN
from raysearch.families.template import SEARCHED, named, with_values
from raysearch.inference.ridge import (
    COS_I,
    ECCENTRICITY,
    LAT,
    LOG_DISTANCE,
    LON,
    PSI,
    RATIO,
    SPIN,
    Ridge,
    Shear,
)
from raysearch.physics.constants import DAY
from raysearch.physics.newtonian import strain_amplitude
from raysearch.physics.population import eccentricity_density
from raysearch.search.tiles import Region
from raysearch.statistic.compiled import Table
from raysearch.statistic.layout import Resolution
from raysearch.statistic.orientation import at_angles, oriented
from raysearch.statistic.resident import Resident

PRECISE = Resolution(cells_per_bin=8, chirp_step=0.1, knot_spacing=3 * DAY, margin=3)
SKY_TRIALS = 20_000  # about one to each 2 deg²
FAINTEST = 3.0  # the distance prior ends where the source, face on, would have this SNR


def products_of(
    sums: Array, amplitude: Real, inclination: Real, polarisation: Real
) -> tuple[Array, Array]:
    """|(h | d)| and sqrt((h | h)) for this strain amplitude, from the sums of a coherent Υ₁."""
    x, m = at_angles(sums, inclination, polarisation)
    scale = amplitude / STRAIN_UNIT * np.sqrt(sums[:, 9])
    return scale * np.sqrt(x), scale * np.sqrt(m)


def coherent_log_likelihood(overlap: Array, snr: Array, distance: Array) -> Array:
    """From those two at 1 Mpc, averaged over the initial phase."""
    overlap, snr = overlap / distance, snr / distance
    return np.log(special.i0e(overlap)) + overlap - snr**2 / 2


class Posterior:
    """Coherent for one segment; otherwise the paper's exp(Υ_N / 2), at the fit's spin and
    without distance.

    The priors are uniform in chirp mass, f_in and mass ratio over the region, in the aligned spin
    that both bodies share, and in volume; angles are isotropic. The eccentricity has the
    population's prior. The coherent likelihood is averaged over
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
        ratios, e, lon = region.mass_ratio, max(region.most_in_templates, 1e-9), p.longitude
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
        amplitude = strain_amplitude(p.chirp_mass, p.f_in, 1.0) * self.table.gain_unit
        return products_of(sums, amplitude, p.inclination, p.polarisation)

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
        return coherent_log_likelihood(*self.inner_products(templates), distance)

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
        prior += np.log(eccentricity_density(e))
        return prior + 3 * x[:, LOG_DISTANCE] * (self.segments == 1)

    def __call__(self, x: Array) -> Array:
        """The log density at (n, 10) positions."""
        density, (allowed, t) = np.full(len(x), -np.inf), self.allowed(x)
        x = x[allowed]
        density[allowed] = self.log_prior(x, t) + self.log_likelihood(t, np.exp(x[:, LOG_DISTANCE]))
        return density

    def log_likelihood_at(self, x: Array) -> Array:
        return self.log_likelihood(self.templates(x), np.exp(x[:, LOG_DISTANCE]))

    def _origins(self, count: int, rng: np.random.Generator) -> Array:
        """Where walkers may start: at the fit, and wherever else on the sky does nearly as well.

        Weeks of data have too little Doppler shift to tell the antenna pattern's lobes apart.
        """
        x = np.tile(self.centre, (SKY_TRIALS, 1))
        x[2:, LON] += rng.uniform(-np.pi, np.pi, SKY_TRIALS - 2)
        x[1:, LAT] = -x[0, LAT], *np.arcsin(rng.uniform(-1, 1, SKY_TRIALS - 2))
        x, upsilon = self.at_best_orientation(x)
        weights = np.exp((upsilon.astype(float) - upsilon.max()) / 4)  # hot, so no mode is missed
        weights /= weights.sum()
        weights[:2] += 0.3, 0.15  # the fit, and its mirror image in the ecliptic
        return rng.choice(x, count, p=weights / weights.sum())

    def start(self, count: int, rng: np.random.Generator) -> Array:
        """Positions for so many walkers."""
        x = rng.normal(
            self._origins(20 * count, rng), np.array([3, 3, 1, 0, 2, 0.1, 0.1, 3, 3, 3]) / 100
        )
        # Where the data hardly tell the eccentricity, walkers start over all that they allow.
        spread = 0.3 * self.shear.e2_width * rng.random(len(x)) ** 4
        x[:, ECCENTRICITY] = np.sqrt(np.abs(rng.normal(x[:, ECCENTRICITY] ** 2, spread)))
        x[::2, RATIO] = rng.uniform(*self.region.mass_ratio, len(x) // 2)
        x = np.where(x < self.low, 2 * self.low - x, x)
        x = np.where(x > self.high, 2 * self.high - x, x)
        return x[np.isfinite(self(x))][:count]

    def columns(self, x: Array) -> dict[str, Array]:
        """The parameters at these positions, as the results name them."""
        columns = SEARCHED.described(self.templates(x))
        if self.segments == 1:
            columns["distance"] = np.exp(x[:, LOG_DISTANCE])
        elif not columns["spin"].any():
            del columns["spin"]
        return columns
