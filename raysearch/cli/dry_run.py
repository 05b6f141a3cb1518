"""What a dry run says: the plan, and its time and memory on this machine."""

from dataclasses import replace

import numpy as np

from raysearch.common.console import console
from raysearch.common.progress import duration
from raysearch.common.threads import available_cores
from raysearch.conditioning.prepare import Dataset
from raysearch.device.backends import open_device
from raysearch.device.base import Device
from raysearch.inference.census import Census
from raysearch.inference.prior import Prior
from raysearch.pipeline.config import Config
from raysearch.pipeline.surrogates import survey
from raysearch.pipeline.trials import count_trials
from raysearch.record.terminal import show_table
from raysearch.search import budget
from raysearch.search.budget import Costs
from raysearch.search.observation import Observation
from raysearch.search.plan import Plan, make_plan, plan_swarms
from raysearch.search.searcher import Searcher

PROBES = 4  # tiles that a dry run searches, on noise, to time this machine
FIXED_MEMORY = 1.1e9  # bytes: Ray, MLflow and the driver
WORKER_MEMORY = 0.25e9  # besides a tile's tables


def _slowness(config: Config, plan: Plan, dataset: Dataset, device: Device) -> float:
    """This machine's time over the plan's estimate. Random swarms are timed with fewer particles."""
    ladder = config.ladder
    particles = min(ladder.particles, 10**5 if device.is_gpu else 512)
    brief = replace(ladder, particles=particles, iterations=2)  # changes random seeding alone
    tiles = list(plan.tiles)
    if ladder.seeding == "random":
        seen = (Observation.of(dataset.tranches(planned.tile.f_in[0])) for planned in tiles)
        tiles = [plan_swarms(p.tile, each, brief) for p, each in zip(tiles, seen, strict=True)]
    return budget.slowness(tiles, PROBES, Searcher(device, dataset, config.tiles, brief, 0).run)


def show_plan(config: Config, dataset: Dataset) -> None:
    prior = Prior(config.population, dataset.duration)
    device, ladder = open_device(config.compute.backend), config.ladder
    workers = config.compute.workers or (1 if device.is_gpu else available_cores())
    plan = make_plan(config.tiles, ladder, dataset)
    slowness = _slowness(config, plan, dataset, device)
    if (minutes := ladder.budget_minutes) is not None:
        speed = min(workers, len(plan.tiles)) / slowness
        depth = Costs(config.tiles, ladder, dataset).depth_for(minutes, speed)
        plan = make_plan(config.tiles, replace(ladder, depth=depth, budget_minutes=None), dataset)
    points = sum(planned.lattice_points for planned in plan.tiles)
    console.print(
        f"Plan: {len(plan.tiles)} tiles, {points:.2g} lattice points, depth {plan.depth:g}"
    )
    segments = np.array([planned.segments for planned in plan.tiles])
    lines = []
    for low, high in ((1, 12), (13, 25), (26, 50), (51, 1000)):
        if part := [p for p in plan.tiles if low <= p.segments <= high]:
            points = sum(p.lattice_points for p in part)
            share = sum(p.seconds for p in part) / plan.seconds
            shown = f"{min(p.segments for p in part)} to {min(high, segments.max())}"
            lines.append((shown, str(len(part)), f"{points:.2g}", f"{share:.0%}"))
    show_table(("first rung's segments", "tiles", "lattice points", "share of time"), lines)
    console.print(f"Left out, since they leave the band within days: {len(plan.left_out)} tiles")

    census = Census(plan.tiles, dataset, config.tiles, prior)
    (trials, measuring), surrogates = count_trials(config, census), survey(config, census)
    measuring += sum(planned.seconds for planned, _ in surrogates)
    console.print(f"To measure the false alarms: {trials} trials and {len(surrogates)} surrogates")

    seconds = slowness * (max(plan.seconds / workers, plan.tiles[0].seconds) + measuring / workers)
    data = 110 * dataset.duration * dataset.finest.f_max * 1.3
    memory = FIXED_MEMORY + data + workers * (WORKER_MEMORY + max(p.memory for p in plan.tiles))
    each = slowness * config.background.realisations * plan.seconds / len(plan.tiles) / workers
    console.print(
        f"Expected with {workers} {'GPU' if device.is_gpu else 'CPU'} workers like this machine's: "
        f"{duration(seconds)} and {memory / 1e9:.1f} GB, "
        f"then {duration(each)} of background for a typical candidate"
    )
