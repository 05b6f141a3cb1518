"""The posterior of LISA's data and the ground's together."""

from dataclasses import dataclass

import numpy as np

from raysearch.archival.event import Event
from raysearch.archival.search import tile_of
from raysearch.common import Array
from raysearch.families.template import named, with_values
from raysearch.inference.likelihood import Posterior
from raysearch.inference.posterior import sample
from raysearch.inference.ridge import COS_I, ECCENTRICITY, LAT, LOG_DISTANCE, NUDGE, TRADED
from raysearch.jobs.job import HostJob, Record, digest
from raysearch.physics.population import eccentricity_density
from raysearch.search.searcher import Searcher
from raysearch.search.tiles import Region
from raysearch.statistic.resident import Resident

ITERATIONS = 3
CHIRP = 1  # the column of a position that sets fdot
SMALLEST = 1e-4  # eccentricity: the density in its square is infinite at zero


class Joint(Posterior):
    """The ground's posterior is the prior, and the merger time fixes one coordinate.

    That is the eccentricity, or the chirp if the data are too short to measure it well. The
    sampler's coordinate for it places the merger within the doubt in its time instead.
    """

    def __init__(self, resident: Resident, template: Array, region: Region, event: Event) -> None:
        super().__init__(resident, template, region, segments=1)
        self.event, nudged = event, np.array([self.centre] * 3)
        self._e2 = named(template).eccentricity ** 2
        nudged[1, ECCENTRICITY], nudged[2, CHIRP] = np.sqrt(self._e2 + NUDGE), 0.1
        late = event.lateness(self.ridge.templates(nudged))
        self._by_e2, self._by_chirp = (late[1:] - late[0]) / [NUDGE, 0.1]
        self._ties_chirp = abs(0.1 * self._by_chirp) > abs(TRADED * self._by_e2)
        if self._ties_chirp:
            self.low[CHIRP], self.high[CHIRP] = -0.1, 0.1

    def sheared(self, x: Array) -> Array:
        return x

    def templates_of_sheared(self, x: Array) -> Array:
        x, tied = x.copy(), CHIRP if self._ties_chirp else ECCENTRICITY
        low, high = self.low[tied], self.high[tied]
        wanted = (2 * (x[:, tied] - low) / (high - low) - 1) * self.event.doubt
        x[:, tied] = self.centre[tied]
        for _ in range(ITERATIONS):
            late = self.event.lateness(self.ridge.templates(x)) - wanted
            if self._ties_chirp:
                x[:, tied] -= late / self._by_chirp
            else:
                x[:, tied] = np.sqrt(np.clip(x[:, tied] ** 2 - late / self._by_e2, 0, high**2))
        t = self.ridge.templates(x)
        if not self._ties_chirp:
            return t
        late = self.event.lateness(t) - wanted  # the ridge is solved to about a minute only
        return with_values(t, chirp_mass=named(t).chirp_mass * (1 + late / self.event.wait) ** 0.6)

    def log_prior(self, x: Array, templates: Array) -> Array:
        e, most = named(templates).eccentricity, self.high[ECCENTRICITY]
        prior = self.event.log_density(templates) + np.log(np.cos(x[:, LAT]) + 1e-300)
        prior += np.log(eccentricity_density(e) / (1 if self._ties_chirp else e + SMALLEST))
        if self.event.has_distance:
            prior += self.event.log_loudness(np.exp(x[:, LOG_DISTANCE]), np.arccos(x[:, COS_I]))
        else:
            prior += 3 * x[:, LOG_DISTANCE]
        return np.where((e > 0) & (e < most), prior, -np.inf)


@dataclass(frozen=True, eq=False)
class JointJob(HostJob):
    event: Event
    template: Array
    steps: int
    cost = 1.0

    @property
    def key(self) -> str:
        what = f"{self.event.name} ({self.event.digest}) near {digest(self.template)}"
        return f"joint posterior ({self.steps} steps) of {what}"

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.on_cores().resident(tile_of(self.event).f_in[0])
        joint = Joint(resident, self.template, searcher.region, self.event)
        columns, effective = sample(joint, self.steps, self.event.rng(searcher.seed))
        return {"samples": {k: v.tolist() for k, v in columns.items()}, "effective": effective}
