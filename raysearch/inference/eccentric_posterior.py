"""The coherent posterior of an eccentric binary, with all the harmonics of its fit."""

import numpy as np

from raysearch.common import Array, Real
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Angles, Signal
from raysearch.inference.likelihood import (
    FAINTEST,
    SKY_TRIALS,
    coherent_log_likelihood,
    products_of,
)
from raysearch.physics.masses import mass_ratio_of, symmetric_mass_ratio
from raysearch.physics.newtonian import strain_amplitude
from raysearch.physics.population import eccentricity_density
from raysearch.physics.response import direction_of, sky_angles
from raysearch.search.fitting import Frame
from raysearch.search.tiles import Region
from raysearch.statistic.orientation import best_angles
from raysearch.statistic.track import Remainder

# The columns of a sampler's position, after the steps along the family's axes of a `Frame`.
LON, LAT, COS_I, PSI, LOG_DISTANCE = range(6, 11)
# The density of η is infinite at equal masses, and is held level from this mass ratio.
NEARLY_EQUAL = 0.99


class EccentricPosterior:
    """Its priors are those of `Posterior`, and the anomaly is uniform.

    The chirp mass and f_in are not held to the region, which is that of the loudest harmonic.
    """

    def __init__(self, data: Remainder, signal: Signal, region: Region) -> None:
        self.signal, self.region, self.frame = signal, region, Frame(data, signal)
        shape, sky = np.array([signal.shape]), np.array([signal.angles[:2]])
        sums = self.frame.heterodyne.sums(shape, sky)
        overlap, snr = self._products(sums, shape, *signal.angles[2:])
        log_distance, face_on = (
            np.log(snr[0] ** 2 / overlap[0]),
            self._products(sums, shape, 0, 0)[1][0],
        )
        lon, psi = signal.angles.longitude, signal.angles.polarisation
        far = max(np.log(face_on / FAINTEST), log_distance + 1)
        self.low = np.array([lon - np.pi, -np.pi / 2, -1, psi - np.pi / 4, log_distance - 5])
        self.high = np.array([lon + np.pi, np.pi / 2, 1, psi + np.pi / 4, far])

    @staticmethod
    def _products(sums: Array, shapes: Array, *angles: Real) -> tuple[Array, Array]:
        """|(h | d)| and sqrt((h | h)) at 1 Mpc."""
        return products_of(sums, strain_amplitude(shapes[:, 0], shapes[:, 1], 1.0), *angles)

    def _points(self, x: Array) -> Array:
        return self.frame.points(x[:, :LON], direction_of(x[:, LON], x[:, LAT]))

    def _log_prior(self, x: Array, points: Array, shapes: Array) -> Array:
        chirp_mass, _, eta, e, _, _ = shapes.T
        ratio = np.minimum(mass_ratio_of(eta), NEARLY_EQUAL)
        # The chirp mass goes as ḟ^(3/5), and at a given one η as the periastron's frequency^(-5/2).
        jacobian = chirp_mass / points[:, 1] * eta / points[:, 2] * (1 + ratio) ** 3 / (1 - ratio)
        density = jacobian * eccentricity_density(e) * np.cos(x[:, LAT])
        return np.log(density + 1e-300) + 3 * x[:, LOG_DISTANCE]

    def __call__(self, x: Array) -> Array:
        """The log density at (n, 11) positions."""
        points, density = self._points(x), np.full(len(x), -np.inf)
        shapes, etas = (
            ECCENTRIC.shapes(points),
            symmetric_mass_ratio(np.array(self.region.mass_ratio)),
        )
        allowed = ((self.low <= x[:, LON:]) & (x[:, LON:] <= self.high)).all(axis=1)
        allowed &= (ECCENTRIC.slack(shapes) > 0).all(axis=1) & (points[:, 1:3] > 0).all(axis=1)
        allowed &= (min(etas[0], self.signal["eta"]) <= shapes[:, 2]) & (
            shapes[:, 2] <= max(etas[1], self.signal["eta"])
        )
        allowed &= np.abs(shapes[:, 5] - self.signal["anomaly"]) < np.pi
        x, points, shapes = x[allowed], points[allowed], shapes[allowed]
        density[allowed] = self._log_prior(x, points, shapes) + self._log_likelihood(x, shapes)
        return density

    def _log_likelihood(self, x: Array, shapes: Array) -> Array:
        sums = self.frame.heterodyne.sums(shapes, x[:, [LON, LAT]])
        products = self._products(sums, shapes, np.arccos(x[:, COS_I]), x[:, PSI])
        return coherent_log_likelihood(*products, np.exp(x[:, LOG_DISTANCE]))

    def log_likelihood_at(self, x: Array) -> Array:
        return self._log_likelihood(x, ECCENTRIC.shapes(self._points(x)))

    def start(self, count: int, rng: np.random.Generator) -> Array:
        """Walkers around the fit, its mirror image in the ecliptic, and any other place that does as well."""
        x, near = np.zeros((SKY_TRIALS, LOG_DISTANCE + 1)), SKY_TRIALS // 2
        x[:, :LON] = 0.5 * rng.standard_normal((SKY_TRIALS, LON))
        x[:, LON] = rng.uniform(self.low[0], self.high[0], SKY_TRIALS)
        x[:, LAT] = np.arcsin(rng.uniform(-1, 1, SKY_TRIALS))
        lon, x[:near, LAT] = sky_angles(self.frame.directions(0.5 * rng.standard_normal((near, 2))))
        x[:near, LON] = (lon - self.low[0]) % (2 * np.pi) + self.low[0]
        x[: near // 2, LAT] *= -1
        shapes = ECCENTRIC.shapes(self._points(x))
        sums = np.vstack(
            [
                self.frame.heterodyne.sums(shapes[r], x[r][:, [LON, LAT]])
                for r in np.array_split(np.arange(SKY_TRIALS), 40)
            ]
        )
        inclination, polarisation = best_angles(sums)
        overlap, snr = self._products(sums, shapes, inclination, polarisation)
        x[:, COS_I] = np.cos(inclination) * rng.uniform(0.98, 1, SKY_TRIALS)
        x[:, PSI] = (polarisation - self.low[3]) % (np.pi / 2) + self.low[3]
        x[:, LOG_DISTANCE] = np.log(snr**2 / (overlap + 1e-300) + 1e-300)
        # A draw by exp(Υ₁ / 4), which is hot enough that no mode is missed.
        hot = sums[:, 0] / 4 + rng.gumbel(size=SKY_TRIALS)
        x = x[np.argsort(-hot)[: SKY_TRIALS // 4]]
        return np.vstack([part[np.isfinite(self(part))] for part in np.array_split(x, 10)])[:count]

    def columns(self, x: Array) -> dict[str, Array]:
        """The parameters at these positions, as the results name them."""
        angles = Angles(x[:, LON], x[:, LAT], np.arccos(x[:, COS_I]), x[:, PSI])._asdict()
        shapes = ECCENTRIC.shapes(self._points(x))
        return ECCENTRIC.described(shapes) | angles | {"distance": np.exp(x[:, LOG_DISTANCE])}
