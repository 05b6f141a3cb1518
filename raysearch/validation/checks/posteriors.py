"""Posteriors: whether they hold the truth as often as they say, and how early they can warn."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.conditioning.prepare import prepare
from raysearch.conditioning.tranches import model_tranches
from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.families.template import signal_of
from raysearch.formats.catalogue import yorsh_catalogue
from raysearch.formats.files import read_series
from raysearch.inference.likelihood import MOST_SPIN
from raysearch.inference.posterior import (
    REPORTED,
    PosteriorJob,
    PosteriorSettings,
    posterior_near,
    sample,
)
from raysearch.inference.sky import sky_map
from raysearch.physics.constants import DAY
from raysearch.pipeline.selection import TRIGGER
from raysearch.record.drawing import Figure, png
from raysearch.record.files import write_bytes
from raysearch.search.jobs import search_around, tile_jobs
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject
from raysearch.validation.check import Call
from raysearch.validation.files import Made
from raysearch.validation.outcome import Measure, Outcome, uniformity

DURATION = 730.5 * DAY
TILE_OF_SOURCE_9 = Region((25, 30), (0.023, 0.024))


def truth_ranks(seed: int, steps: int) -> list[float]:
    """The posterior probability below the truth, for a source of the prior at SNR 15 to 30."""
    rng, region = np.random.default_rng(seed), Region()
    mass, f = np.exp(rng.uniform(np.log([15, 0.01]), np.log([60, 0.04])))
    ratio, e, spin = rng.uniform([0.1, 0, -MOST_SPIN], [1, 0.01, MOST_SPIN])
    if seed % 6 == 5:  # the prior's share of eccentric sources
        e = rng.uniform(*region.eccentricities(eccentric=True))
    source = Source("", mass, f, ratio, e, spin1=spin, spin2=spin, **random_orientation(rng))
    data = model_tranches(DURATION, 10_800).band(f, source.binary.frequency(DURATION)).redrawn(rng)
    inject(data, source, rng.uniform(15, 30))
    resident = Resident.of(open_device("auto"), data)
    _, fit = search_around(resident, region, source.template, region.is_eccentric(e), rng)
    samples, _ = sample(posterior_near(resident, fit.template, region, 1, rng), steps, rng)
    truth = vars(source) | {"time_to_merger": source.time_to_merger}
    offsets = {name: samples[name] - truth[name] for name in REPORTED}
    offsets["longitude"] = (offsets["longitude"] + np.pi) % (2 * np.pi) - np.pi
    return [float(np.mean(offset < 0)) for offset in offsets.values()]


def _rank_figure(ranks: Array) -> Figure:
    """The grey band holds 95% of uniform ranks."""
    figure, count, grid = Figure((5, 5), layout="constrained"), len(ranks), np.linspace(0, 1, 200)
    axes = figure.subplots()
    axes.fill_between(
        grid, *np.divide(scipy.stats.binom.interval(0.95, count, grid), count), color="0.9"
    )
    for name, column in zip(REPORTED, ranks.T, strict=True):
        axes.ecdf(column, label=name)
    axes.set(xlabel="posterior probability below the truth", ylabel="share of injections")
    axes.legend()
    return figure


@dataclass(frozen=True)
class Coverage:
    """The P-P test: over injections, the truth's rank in the posterior is uniform."""

    seeds: range
    steps: int
    picture: Path | None = None  # where to draw the ranks

    def calls(self) -> list[Call]:
        return [Call(truth_ranks, seed, self.steps, cost=5) for seed in self.seeds]

    def judge(self, values: list[list[float]]) -> Outcome:
        if self.picture:
            write_bytes(self.picture, png(_rank_figure(np.array(values))))
        columns = zip(REPORTED, np.transpose(values), strict=True)
        return Outcome(
            [uniformity(f"`{name}` of {len(values)} sources", ranks) for name, ranks in columns]
        )


def search_first_days(path: Path, days: float, steps: int) -> dict[str, Any]:
    """Search the tile of Yorsh source 9 blind. With `steps`, also sample the posterior of its best fit."""
    data = prepare(read_series([path]).first(days * DAY))
    searcher = Searcher(open_device("auto"), data, TILE_OF_SOURCE_9, LadderSettings(), 0)
    fits = {job.planned: fit_of(job.run(searcher)) for job in tile_jobs(searcher)}
    planned, fit = max(fits.items(), key=lambda pair: pair[1].upsilon)
    if not steps:
        return {"upsilon": fit.upsilon}
    job = PosteriorJob(planned, signal_of(fit.template), (), PosteriorSettings(steps=steps))
    samples = {name: np.array(values) for name, values in job.run(searcher)["samples"].items()}
    return {
        "upsilon": fit.upsilon,
        "merger": np.quantile(samples["time_to_merger"], [0.05, 0.5, 0.95]),
        "area": sky_map(samples["longitude"], samples["latitude"]).area(),
    }


@dataclass(frozen=True)
class EarlyWarning:
    """Yorsh source 9, in ever more of the data. The last length also gives a posterior."""

    file: Made | Path
    days: tuple[float, ...] = (30, 45, 60, 90, 180, 670)
    steps: int = PosteriorSettings.steps
    latest: float = 90  # the day by which it must pass the trigger

    def calls(self) -> list[Call]:
        earlier = [Call(search_first_days, self.file, days, 0) for days in self.days[:-1]]
        return [*earlier, Call(search_first_days, self.file, self.days[-1], self.steps, cost=60)]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        upsilons, last = [each["upsilon"] for each in values], values[-1]
        first = min(
            (d for d, upsilon in zip(self.days, upsilons, strict=True) if upsilon > TRIGGER),
            default=np.inf,
        )
        true = next(
            source.time_to_merger for source in yorsh_catalogue() if source.name == "sobhb9"
        )
        low, median, high = last["merger"]
        table = [
            ["Days of data", *(f"{days:g}" for days in self.days)],
            ["The tile's highest Υ₁", *(f"{upsilon:.0f}" for upsilon in upsilons)],
        ]
        final = [
            ["On the last of those days", "Merger time", "Sky area"],
            ["Holds 90%", f"{high - low:.0f} s", f"{last['area']:.2g} deg²"],
        ]
        measures = [
            Measure(f"The first of those days with Υ₁ over {TRIGGER:g}", first, most=self.latest),
            Measure(
                "The merger time's error, over that interval",
                abs(median - true) / (high - low),
                most=1,
            ),
        ]
        return Outcome(measures, [table, final])
