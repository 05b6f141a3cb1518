"""A merger seen from the ground, as a prior on templates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysearch.common import Array, Real
from raysearch.families.eccentric import MOST_SPIN
from raysearch.families.template import Template, chirp_of, named, with_values
from raysearch.formats.ground import Ground
from raysearch.jobs.job import digest
from raysearch.physics.earth import earth_position, lead
from raysearch.physics.newtonian import newtonian_lifetime
from raysearch.physics.response import direction_of, polarisation_weights, sky_angles
from raysearch.search.tiles import WIDEST_REGION

KERNELS, DRAWS = 400, 2000
ORIENTATIONS = 200, 34  # with the ground's inclinations, and with any, as the orbit may precess
# Of a kernel, in ln chirp_mass, mass ratio, spin and the sky. One spin stands for two here.
LEAST_SHAPE, LEAST_SKY = np.array([2e-4, 0.03, 0.04]), 0.005
LEAST_LOUDNESS = np.array([0.03, 0.03])  # in ln distance and cos(inclination)
TAIL, TAIL_WIDTH = 0.03, 2.5  # this share of each kernel is so much wider
CLOCK = 1.0, 2e-8  # doubt in the merger time: s, and relative, as between TCB and GPS seconds


class Kernels:
    """A kernel density estimate of (sample, axis) values, with heavy tails."""

    def __init__(self, values: Array, least: Real, bandwidth: float | None = None) -> None:
        self.centres = values[:KERNELS]
        n, dimensions = self.centres.shape
        scott = n ** (-2 / (dimensions + 4)) * np.cov(values.T)
        spread = scott if bandwidth is None else bandwidth**2 * np.eye(dimensions)
        self._root = np.linalg.cholesky(spread + np.eye(dimensions) * least**2)
        self._whiten = np.linalg.inv(self._root).T
        self._typical = 0.0
        self._typical = float(np.median(self.log_density(values[-KERNELS:])))

    def log_density(self, values: Array) -> Array:
        """Over that of a typical sample."""
        at, centres = ((v - self.centres[0]) @ self._whiten for v in (values, self.centres))
        squares = (at**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * at @ centres.T
        nearest = squares.min(axis=1) / (2 * TAIL_WIDTH**2)
        wide = np.exp((nearest[:, None] - squares / (2 * TAIL_WIDTH**2)).astype(np.float32))
        core = np.exp(np.maximum(nearest[:, None] - squares / 2, -80).astype(np.float32))
        total = core.sum(axis=1) + TAIL / TAIL_WIDTH ** at.shape[1] * wide.sum(axis=1)
        return np.log(total) - nearest - self._typical

    def blurred(self, values: Array, rng: np.random.Generator) -> Array:
        return values + rng.standard_normal(values.shape) @ self._root.T


def _shape(p: Ground | Template) -> Array:
    return np.column_stack([np.log(p.chirp_mass), p.mass_ratio, p.spin])


def _direction(p: Ground | Template) -> Array:
    return direction_of(p.longitude, p.latitude)


def _loudness(distance: Array, inclination: Real) -> Array:
    return np.column_stack([np.log(distance), np.cos(inclination)])


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    ground: Ground
    start_gps: float  # of the data's first sample
    shift: float = 0.0  # s by which the merger is moved, for a background

    @cached_property
    def digest(self) -> str:
        columns = np.nan_to_num(self.ground._replace(gps=self.ground.gps - self.start_gps))
        return digest(columns.astype(np.float32), np.round([self.start_gps, self.wait], 3))

    def rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, int(self.digest, 16)])

    @cached_property
    def wait(self) -> float:
        """Seconds from the start of the data until the merger reaches the Earth."""
        return float(np.median(self.ground.gps) - self.start_gps + self.shift)

    @property
    def doubt(self) -> float:
        """Of that, in seconds."""
        return float(self.ground.gps.std() + CLOCK[0] + CLOCK[1] * self.wait)

    @cached_property
    def _earth(self) -> Array:
        return earth_position(np.median(self.ground.gps))

    def lateness(self, templates: Array) -> Array:
        """Seconds by which they merge after the event."""
        p = named(templates)
        arrival = self.wait + lead(self._earth, p.longitude, p.latitude)
        return chirp_of(templates).time_to_merger - arrival

    def on_time(self, templates: Array) -> Array:
        """With the f_in at which they merge with the event."""
        f = (newtonian_lifetime(named(templates).chirp_mass, 1.0) / self.wait) ** (3 / 8)
        for _ in range(5):
            f = f * (1 + self.lateness(with_values(templates, f_in=f)) / self.wait) ** (3 / 8)
        return with_values(templates, f_in=f)

    @cached_property
    def _shapes(self) -> Kernels:
        return Kernels(_shape(self.ground), LEAST_SHAPE)

    @cached_property
    def _places(self) -> Kernels:
        """The sky is often thin arcs far apart, so the kernels follow the samples' spacing."""
        places = _direction(self.ground)
        some = places[:KERNELS]
        apart = np.sort(np.sqrt(np.maximum(2 - 2 * some @ some.T, 0)), axis=1)
        return Kernels(places, LEAST_SKY, float(np.median(apart[:, int(len(some) ** 0.5 / 2) + 1])))

    @cached_property
    def _loudnesses(self) -> Kernels:
        return Kernels(_loudness(self.ground.distance, self.ground.inclination), LEAST_LOUDNESS)

    @property
    def has_distance(self) -> bool:
        return bool(np.isfinite(self.ground.distance).all())

    def log_density(self, templates: Array) -> Array:
        """Of their masses, spins and directions, over that of a typical sample."""
        p = named(templates)
        return self._shapes.log_density(_shape(p)) + self._places.log_density(_direction(p))

    def log_loudness(self, distance: Array, inclination: Real) -> Array:
        """The same for their distances and inclinations."""
        return self._loudnesses.log_density(_loudness(distance, inclination))

    @cached_property
    def orientations(self) -> Array:
        """(orientation, 2): amplitudes of h_plus and h_cross, with any polarisation."""
        own, others = ((np.arange(count) + 0.5) / count for count in ORIENTATIONS)
        cosines = np.append(np.quantile(np.cos(self.ground.inclination), own), 2 * others - 1)
        return polarisation_weights(np.arccos(cosines), 2.4 / 4 * np.arange(len(cosines)))

    @cached_property
    def draws(self) -> Array:
        """Circular templates of the posterior, widened by its kernels."""
        rng = np.random.default_rng(0)
        own = np.arange(DRAWS) % len(self.ground.gps)
        log_mass, ratio, spin = self._shapes.blurred(_shape(self.ground)[own], rng).T
        longitude, latitude = sky_angles(self._places.blurred(_direction(self.ground)[own], rng))
        zeros = np.zeros(DRAWS)
        columns = Template(
            chirp_mass=np.exp(log_mass),
            f_in=zeros,
            mass_ratio=np.maximum(1 - np.abs(1 - ratio), WIDEST_REGION.mass_ratio[0]),
            eccentricity=zeros,
            longitude=longitude,
            latitude=latitude,
            inclination=self.ground.inclination[own],
            polarisation=rng.uniform(0, np.pi, DRAWS),
            spin=np.clip(spin, -MOST_SPIN, MOST_SPIN),
        )
        return self.on_time(np.column_stack(columns))
