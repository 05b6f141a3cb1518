"""Detection efficiency: random sources in fresh noise, each searched blind in its whole tile."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy
from matplotlib.figure import Figure

from raysearch.cluster.runner import RayRunner
from raysearch.inference.scoring import is_same
from raysearch.physics.source import PARAMETERS, Source
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import load_dataset
from raysearch.pipeline.jobs import plan_of, queue_for
from raysearch.pipeline.tracker import open_tracker
from raysearch.record.figures import ACCENT, SECOND, png
from raysearch.record.files import write_bytes, write_csv
from raysearch.record.terminal import console, show_table
from raysearch.search.bands import band_of
from raysearch.search.geometry import Observation
from raysearch.search.jobs import InTile, Record, Searcher, fit_of
from raysearch.search.plan import Plan, PlannedTile, plan_swarms
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

MOST_SPIN = 0.8
SWARM_ITERATIONS = 10  # few, so that even a cheap tile's time buys a whole ladder
REGIONS = ("all", "below 10 mHz", "light binaries", "fast chirps", "the rest")
LIGHT = 12.0  # solar masses


@dataclass(frozen=True, eq=False)
class InjectionJob(InTile):
    """The source goes into the data alone: the search is given only the tile."""

    source: Source
    snr: float
    index: int
    method: str  # "lattice" or "swarm"

    @property
    def key(self) -> str:
        return f"injection {self.index} at SNR {self.snr:g} ({self.method})"

    def run(self, searcher: Searcher) -> Record:
        tile, ladder = self.planned.tile, replace(searcher.ladder, seeding="lattice", kernel="fast")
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


def draw_source(region: Region, plan: Plan, rng: np.random.Generator) -> tuple[Source, PlannedTile]:
    """Uniform in ln chirp mass and ln f_in over the plan's tiles."""
    areas = np.array([np.prod(planned.tile.widths) for planned in plan.tiles])
    planned = plan.tiles[rng.choice(len(areas), p=areas / areas.sum())]
    mass, f = np.exp(rng.uniform(*np.log([planned.tile.chirp_mass, planned.tile.f_in]).T))
    ratio, e = rng.uniform(*region.mass_ratio), rng.uniform(0, region.max_eccentricity)
    spins = dict(zip(("spin1", "spin2"), rng.uniform(-MOST_SPIN, MOST_SPIN, 2), strict=True))
    return Source("injection", mass, f, ratio, e, **spins, **random_orientation(rng)), planned


def _region(source: Source, duration: float) -> str:
    if source.f_in < 0.01:
        return "below 10 mHz"
    if source.chirp_mass < LIGHT:
        return "light binaries"
    return "fast chirps" if source.binary.time_to_merger < duration else "the rest"


def _efficiencies(trials: list[dict], methods: list[str], snrs: tuple[float, ...]) -> list[dict]:
    """With 68% Wilson intervals."""
    table = []
    for method, region, snr in product(methods, REGIONS, snrs):
        own = [t for t in trials if (t["method"], t["snr"]) == (method, snr)]
        own = [t for t in own if region in ("all", t["region"])]
        if own:
            found = sum(trial["found"] for trial in own)
            low, high = scipy.stats.binomtest(found, len(own)).proportion_ci(0.68, "wilson")
            table.append(
                {"method": method, "region": region, "snr": snr, "injections": len(own)}
                | {"found": found, "efficiency": found / len(own), "low": low, "high": high}
                | {"seconds": float(np.mean([trial["seconds"] for trial in own]))}
            )
    return table


def _plot(table: list[dict]) -> Figure:
    figure = Figure((12, 3.2), layout="constrained")
    panels = figure.subplots(1, len(REGIONS), sharex=True, sharey=True)
    colours = {"lattice": ACCENT, "swarm": SECOND}.items()
    for (axes, region), (method, colour) in product(zip(panels, REGIONS, strict=True), colours):
        own = [row for row in table if (row["method"], row["region"]) == (method, region)]
        snr, value, low, high = ([r[k] for r in own] for k in ("snr", "efficiency", "low", "high"))
        errors = np.abs(np.subtract([low, high], value))
        axes.errorbar(snr, value, errors, color=colour, marker="o", capsize=3, label=method)
        axes.set(title=region, xlabel="optimal SNR", ylim=(-0.03, 1.03))
    panels[0].set_ylabel("share found")
    panels[0].legend()
    return figure


def run_sensitivity(config: Config) -> int:
    settings, runner = config.sensitivity, RayRunner(config.compute)
    with open_tracker(config) as tracker, runner:
        dataset = load_dataset(config, tracker.journal)
        plan = plan_of(config, dataset, tracker.journal)
        queue = queue_for(config, dataset, plan.tiles, runner, tracker.journal)
        dataset = queue.setup.dataset
        methods, jobs = ["lattice", "swarm"][: 1 + settings.swarm], []
        for method, snr, index in product(methods, settings.snrs, range(settings.injections)):
            rng = np.random.default_rng([config.seed, 6, index, round(1000 * snr)])
            source, planned = draw_source(config.tiles, plan, rng)
            jobs.append(InjectionJob(planned, source, snr, index, method))
        done = queue.run(jobs, "Injections")

        trials = []
        for job in (job for job in jobs if job.key in done):
            record, source = done[job.key], job.source
            same = is_same(fit_of(record).template, source, dataset.duration, dataset.finest.f_max)
            trials.append(
                {"method": job.method, "snr": job.snr, "region": _region(source, dataset.duration)}
                | {name: getattr(source, name) for name in (*PARAMETERS, "spin1", "spin2")}
                | {"upsilon": record["upsilon"], "seconds": record["seconds"]}
                | {"found": same and record["upsilon"] >= config.background.trigger}
            )
        table = _efficiencies(trials, methods, settings.snrs)
        for name, lines in (("injections.csv", trials), ("sensitivity.csv", table)):
            write_csv(config.folder / name, (lines or [{}])[0], map(dict.values, lines))
        write_bytes(config.folder / "sensitivity.png", png(_plot(table)))
        console.print(f"Injections in simulated noise, with the level and gaps of {dataset.origin}")
        show_table(
            ("method", "region", "SNR", "found", "68% interval", "seconds each"),
            [
                (r["method"], r["region"], f"{r['snr']:g}", f"{r['found']}/{r['injections']}",
                 f"{r['low']:.0%} to {r['high']:.0%}", f"{r['seconds']:.2f}")
                for r in table
            ],
        )  # fmt: skip
        for r in (row for row in table if row["region"] == "all"):
            key = f"efficiency/{r['method']}/snr {r['snr']:g}"
            tracker.mlflow.log_series({key: {r["injections"]: r["efficiency"]}})
        for name in ("injections.csv", "sensitivity.csv", "sensitivity.png"):
            tracker.mlflow.log_file(config.folder / name)
        tracker.name_failures(queue.failures)
    return tracker.exit_code
