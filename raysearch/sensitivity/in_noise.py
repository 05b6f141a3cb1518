"""Each injection goes into fresh Gaussian noise with the level and the gaps of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from raysearch.families.source import Source
from raysearch.families.template import signal_of
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import is_same
from raysearch.jobs.job import Record, RunJobs, digest
from raysearch.rivals.explanation import Explanation
from raysearch.search.bands import band_of
from raysearch.search.jobs import InTile
from raysearch.search.observation import Observation
from raysearch.search.plan import Plan, plan_swarms
from raysearch.search.searcher import Searcher, fit_of
from raysearch.sensitivity.harmonics import HarmonicsJob, harmonics_job, judged
from raysearch.sensitivity.injections import Injection
from raysearch.sensitivity.trials import Outcome, Trial
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

SWARM_ITERATIONS = 10  # few, so that even a cheap tile's time buys a whole ladder


@dataclass(frozen=True, eq=False)
class InjectionJob(InTile):
    """The source goes into the data alone: the search is given only the tile."""

    source: Source
    snr: float
    index: int
    method: str  # "lattice" or "swarm"
    is_old: bool  # the first release told a source by its index alone

    @property
    def key(self) -> str:
        name = f"injection {self.index} at SNR {self.snr:g} ({self.method})"
        return name if self.is_old else f"{name} of {digest(self.source.template.round(9))}"

    def run(self, searcher: Searcher) -> Record:
        tile = self.planned.tile
        ladder = replace(searcher.ladder, seeding="lattice", kernel="fast", budget_minutes=None)
        keys = 6, self.index, round(1000 * self.snr)
        data = band_of(searcher.dataset.tranches(tile.f_in[0]), tile)
        data = data.redrawn(tile.rng(searcher.seed, *keys))
        inject(data, self.source, self.snr)
        if self.method == "swarm":
            ladder = replace(ladder, seeding="random", iterations=SWARM_ITERATIONS)
            share = self.cost / plan_swarms(tile, Observation.of(data), ladder).seconds
            ladder = replace(ladder, particles=max(int(share * ladder.particles), 64))
        resident = Resident.of(searcher.device, data)
        return searcher.search(resident, self.planned, 7, *keys, ladder=ladder)


def _outcomes(job: InjectionJob | HarmonicsJob, record: Record, ranking: Ranking) -> list[Outcome]:
    if isinstance(job, HarmonicsJob):
        candidates = judged(record["candidates"], ranking)
    else:
        fit = fit_of(record)
        rank = float(ranking.log_odds([fit], [job.planned.tile])[0])
        candidates = [(Explanation((signal_of(fit.template),), (fit.upsilon,)), rank)]
    dataset = ranking.census.dataset
    return [
        Outcome.of(
            found,
            rank,
            is_same(found.harmonic, job.source, dataset.duration, dataset.finest.f_max),
            found.flags,
        )
        for found, rank in candidates
    ]


def trials_in_noise(
    injections: Sequence[Injection],
    plan: Plan,
    ranking: Ranking,
    run: RunJobs,
    *,
    swarm: bool,
    is_old: bool,
) -> list[Trial]:
    """With `swarm`, the paper's swarm also tries each that has one harmonic."""
    jobs: dict[InjectionJob | HarmonicsJob, Injection] = {}
    for method in ("lattice", "swarm") if swarm else ("lattice",):
        for each in injections:
            own = each.source, each.snr, each.index
            if not each.source.has_harmonics:
                jobs[InjectionJob(each.planned, *own, method, is_old)] = each
            elif method == "lattice":
                jobs[harmonics_job(*own, plan, ranking)] = each
    done = run(list(jobs), "Injections")
    return [
        Trial(each, job.method, _outcomes(job, done[job.key], ranking), done[job.key]["seconds"])
        for job, each in jobs.items()
        if job.key in done
    ]
