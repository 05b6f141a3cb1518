"""Sample a candidate's posterior with emcee, a batch of walkers at a time."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array, require
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import named
from raysearch.inference.eccentric_posterior import EccentricPosterior
from raysearch.inference.likelihood import Posterior
from raysearch.jobs.job import HostJob, Record, digest
from raysearch.physics.cosmology import source_frame
from raysearch.rivals.candidate import Candidate
from raysearch.search.jobs import InTile, tile_around
from raysearch.search.searcher import Searcher
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import Remainder

WALKERS = 192
SAMPLES = 4000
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


def posterior_near(
    resident: Resident, template: Array, region: Region, segments: int, rng: np.random.Generator
) -> Posterior:
    """About the search's fit; if coherent, about the best one whatever its spin."""
    if segments == 1:
        tile = tile_around(template, region, region.is_eccentric(named(template).eccentricity))
        search = TileSearch(resident, region, tile, rng)
        template = search.follow(template, resident.tranches.duration, price=0).template
    return Posterior(resident, template, region, segments)


def sample(
    posterior: Posterior | EccentricPosterior, steps: int, rng: np.random.Generator
) -> tuple[dict, float]:
    """Equal-weight samples by column, and the least effective number among the main ones."""
    import emcee

    moves = [
        (emcee.moves.DEMove(), 0.5),
        (emcee.moves.DEMove(gamma0=0.15), 0.25),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),  # jumps between modes
        (emcee.moves.StretchMove(), 0.2),
    ]
    seed, x = rng.integers(2**32), posterior.start(WALKERS, rng)
    sampler = emcee.EnsembleSampler(*x.shape, posterior, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(seed).get_state()
    for share in BURN_IN:
        state = sampler.run_mcmc(x, int(share * steps), store=False, skip_initial_state_check=True)
        x, lost = state.coords, state.log_prob < np.median(state.log_prob) - OUTLIER
        x[lost] = x[rng.choice(np.flatnonzero(~lost), lost.sum())]
    thin = max(steps // 300, 1)
    kept = int((1 - sum(BURN_IN)) * steps) // thin
    sampler.run_mcmc(x, kept, thin_by=thin, skip_initial_state_check=True)

    chain = sampler.get_chain(flat=True)
    columns = posterior.columns(chain)
    series = np.stack([columns[name].reshape(kept, WALKERS) for name in REPORTED], axis=-1)
    # How much more the walkers' means scatter than independent samples would make them.
    effective = (WALKERS * series.var(axis=(0, 1)) / series.mean(axis=0).var(axis=0)).min()
    columns["longitude"] = columns["longitude"] % (2 * np.pi)
    columns["polarisation"] = columns["polarisation"] % (np.pi / 2)
    chosen = rng.choice(len(chain), min(SAMPLES, len(chain)), replace=False)
    parts = np.array_split(chain[chosen], -(-len(chosen) // WALKERS))
    likelihood = {"log_likelihood": np.concatenate([posterior.log_likelihood_at(x) for x in parts])}
    return {name: values[chosen] for name, values in columns.items()} | likelihood, float(effective)


@dataclass(frozen=True, eq=False)
class PosteriorJob(InTile, HostJob):
    signal: Signal
    removed: tuple[Signal, ...]
    settings: PosteriorSettings

    @property
    def key(self) -> str:
        what = f"{self.settings.segments} segments, {self.settings.steps} steps"
        name = digest(np.array(self.signal.shape), *digits_of(self.removed))
        return f"posterior ({what}) of {name} in {self.planned.tile.name}"

    def _posterior(
        self, searcher: Searcher, rng: np.random.Generator
    ) -> Posterior | EccentricPosterior:
        tile, template = self.planned.tile, np.array(self.signal.shape)
        if self.signal.family == ECCENTRIC:
            data = Remainder(searcher.dataset.tranches(tile.f_in[0]), self.removed)
            return EccentricPosterior(data, self.signal, searcher.region)
        resident = searcher.cleaned(tile, self.removed)
        return posterior_near(resident, template, searcher.region, self.settings.segments, rng)

    def run(self, searcher: Searcher) -> Record:
        rng = self.planned.tile.rng(searcher.seed, 5)
        columns, effective = sample(
            self._posterior(searcher.on_cores(), rng), self.settings.steps, rng
        )
        return {"samples": {k: v.tolist() for k, v in columns.items()}, "effective": effective}


def samples_of(record: Record) -> dict[str, Array]:
    """Those of a finished job, with their redshifts and source-frame masses."""
    samples = {key: np.array(values) for key, values in record["samples"].items()}
    return samples | source_frame(samples)


def posterior_job(candidate: Candidate, settings: PosteriorSettings) -> PosteriorJob:
    return PosteriorJob(candidate.planned, candidate.found.signal, candidate.others, settings)
