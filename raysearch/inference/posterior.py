"""Sample a candidate's posterior with emcee, a batch of walkers at a time."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array, require
from raysearch.families.template import COLUMNS, chirp_of, named
from raysearch.inference.likelihood import Posterior
from raysearch.inference.ridge import ECCENTRICITY, LAT, LOG_DISTANCE, LON, RATIO
from raysearch.jobs.job import HostJob, Record, digest
from raysearch.search.candidates import Candidate
from raysearch.search.jobs import InTile, tile_around
from raysearch.search.searcher import Searcher
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region
from raysearch.statistic.resident import Resident

WALKERS = 192
SAMPLES = 4000
SKY_TRIALS = 20_000  # about one to each 2 deg²
BURN_IN = (0.05, 0.1, 0.2)  # shares of the steps; after each, outlying walkers are replaced
OUTLIER = 14.0  # this far below the median log density; 1e-5 of a 10-D Gaussian lies there
ENOUGH = 400  # independent samples of chirp mass, merger time and position
REPORTED = ("chirp_mass", "time_to_merger", "longitude", "latitude")


@dataclass(frozen=True)
class PosteriorSettings:
    enabled: bool = False
    segments: int = 1  # 1 for the coherent posterior; more for the paper's exp(Υ_N / 2)
    steps: int = 6000
    alert_fap: float = 0.01  # no alert if the probability over the whole search is above this

    def __post_init__(self) -> None:
        require(1 <= self.segments <= 100, "posterior.segments must be 1 to 100")
        require(0 < self.alert_fap <= 1, "posterior.alert_fap must be above 0 and at most 1")
        require(100 <= self.steps <= 200_000, "posterior.steps must be 100 to 200000")


def _origins(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Where walkers may start: at the fit, and wherever else on the sky does nearly as well.

    Weeks of data have too little Doppler shift to tell the antenna pattern's lobes apart.
    """
    x = np.tile(posterior.centre, (SKY_TRIALS, 1))
    x[2:, LON] += rng.uniform(-np.pi, np.pi, SKY_TRIALS - 2)
    x[1:, LAT] = -x[0, LAT], *np.arcsin(rng.uniform(-1, 1, SKY_TRIALS - 2))
    x, upsilon = posterior.at_best_orientation(x)
    weights = np.exp((upsilon.astype(float) - upsilon.max()) / 4)  # hot, so no mode is missed
    weights /= weights.sum()
    weights[:2] += 0.3, 0.15  # the fit, and its mirror image in the ecliptic
    return rng.choice(x, 20 * WALKERS, p=weights / weights.sum())


def _start(posterior: Posterior, rng: np.random.Generator) -> Array:
    x = rng.normal(_origins(posterior, rng), np.array([3, 3, 1, 0, 2, 0.1, 0.1, 3, 3, 3]) / 100)
    # Where the data hardly tell the eccentricity, walkers start over all that they allow.
    spread = 0.3 * posterior.shear.e2_width * rng.random(len(x)) ** 4
    x[:, ECCENTRICITY] = np.sqrt(np.abs(rng.normal(x[:, ECCENTRICITY] ** 2, spread)))
    x[::2, RATIO] = rng.uniform(*posterior.region.mass_ratio, len(x) // 2)
    x = np.where(x < posterior.low, 2 * posterior.low - x, x)
    x = np.where(x > posterior.high, 2 * posterior.high - x, x)
    return x[np.isfinite(posterior(x))][:WALKERS]


def posterior_near(
    resident: Resident, template: Array, region: Region, segments: int, rng: np.random.Generator
) -> Posterior:
    """About the search's fit; if coherent, about the best one whatever its spin."""
    if segments == 1:
        tile = tile_around(template, region, region.is_eccentric(named(template).eccentricity))
        search = TileSearch(resident, region, tile, rng)
        template = search.follow(template, resident.tranches.duration, price=0).template
    return Posterior(resident, template, region, segments)


def sample(posterior: Posterior, steps: int, rng: np.random.Generator) -> tuple[dict, float]:
    """Equal-weight samples by column, and the least effective number among the main ones."""
    import emcee

    moves = [
        (emcee.moves.DEMove(), 0.5),
        (emcee.moves.DEMove(gamma0=0.15), 0.25),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),  # jumps between modes
        (emcee.moves.StretchMove(), 0.2),
    ]
    sampler = emcee.EnsembleSampler(WALKERS, 10, posterior, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    x = _start(posterior, rng)
    for share in BURN_IN:
        state = sampler.run_mcmc(x, int(share * steps), store=False, skip_initial_state_check=True)
        x, lost = state.coords, state.log_prob < np.median(state.log_prob) - OUTLIER
        x[lost] = x[rng.choice(np.flatnonzero(~lost), lost.sum())]
    thin = max(steps // 300, 1)
    kept = int((1 - sum(BURN_IN)) * steps) // thin
    sampler.run_mcmc(x, kept, thin_by=thin, skip_initial_state_check=True)

    chain = sampler.get_chain().reshape(-1, 10)
    templates = posterior.templates(chain)
    columns = dict(zip(COLUMNS, templates.T, strict=True))
    columns["time_to_merger"] = chirp_of(templates).time_to_merger
    series = np.stack([columns[name].reshape(kept, WALKERS) for name in REPORTED], axis=-1)
    # How much more the walkers' means scatter than independent samples would make them.
    effective = (WALKERS * series.var(axis=(0, 1)) / series.mean(axis=0).var(axis=0)).min()
    columns["longitude"] = columns["longitude"] % (2 * np.pi)
    columns["polarisation"] = columns["polarisation"] % (np.pi / 2)
    if posterior.segments == 1:
        columns["distance"] = np.exp(chain[:, LOG_DISTANCE])
    elif not columns["spin"].any():
        del columns["spin"]
    chosen = rng.choice(len(chain), min(SAMPLES, len(chain)), replace=False)
    return {name: values[chosen] for name, values in columns.items()}, float(effective)


@dataclass(frozen=True, eq=False)
class PosteriorJob(InTile, HostJob):
    template: Array
    removed: tuple[Array, ...]
    settings: PosteriorSettings

    @property
    def key(self) -> str:
        what = f"{self.settings.segments} segments, {self.settings.steps} steps"
        return f"posterior ({what}) of {digest(self.template, *self.removed)} in {self.planned.tile.name}"

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.on_cores().cleaned(self.planned.tile, self.removed)
        rng, segments = self.planned.tile.rng(searcher.seed, 5), self.settings.segments
        posterior = posterior_near(resident, self.template, searcher.region, segments, rng)
        columns, effective = sample(posterior, self.settings.steps, rng)
        return {"samples": {k: v.tolist() for k, v in columns.items()}, "effective": effective}


def posterior_job(candidate: Candidate, settings: PosteriorSettings) -> PosteriorJob:
    louder = tuple(other.best_template for other in candidate.louder)
    return PosteriorJob(candidate.planned, candidate.fit.template, louder, settings)
