"""The jobs that a config asks for first, and the queue that runs them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysearch.common import DataError, log, require
from raysearch.common.progress import duration
from raysearch.conditioning.prepare import Dataset
from raysearch.families.template import COLUMNS, Template
from raysearch.jobs.journal import Journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Runner
from raysearch.pipeline.config import Config
from raysearch.pipeline.selection import TRIGGER
from raysearch.record.results import BOUNDS, read_results, rows
from raysearch.search.bands import bands_of
from raysearch.search.budget import Costs, slowness
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.plan import Plan, make_plan
from raysearch.search.searcher import SearchSetup
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Tile

FEWEST_PROBES, MOST_PROBES = 8, 400  # tiles that are timed for a budget


def _budgeted(
    config: Config, dataset: Dataset, runner: Runner, journal: Journal, minutes: float
) -> tuple[LadderSettings, JobQueue[SearchSetup]]:
    """The ladder whose search takes the workers so long, from timing them on a few tiles."""
    costs = Costs(config.tiles, config.ladder, dataset)
    queue = queue_for(config, dataset, costs.tiles, runner, journal)
    slots = queue.slots()
    probes = int(np.clip(2 * slots, FEWEST_PROBES, MOST_PROBES))
    speed = min(slots, len(costs.tiles)) / slowness(costs.tiles, probes, queue.run)
    depth = costs.depth_for(minutes, speed)
    log.info("ladder.depth=%g fits %g minutes, with %d tiles at a time", depth, minutes, slots)
    return replace(config.ladder, depth=depth, budget_minutes=None), queue


def plan_of(
    config: Config, dataset: Dataset, runner: Runner, journal: Journal
) -> tuple[Plan, JobQueue[SearchSetup]]:
    """It is stored, so that a resumed search has the same tiles whatever the release or machine."""
    ladder, queue = config.ladder, None
    if stored := journal.get("plan"):
        plan = Plan.from_record(stored)
    else:
        if ladder.budget_minutes is not None:
            ladder, queue = _budgeted(config, dataset, runner, journal, ladder.budget_minutes)
        plan = make_plan(config.tiles, ladder, dataset)
        points = sum(planned.lattice_points for planned in plan.tiles)
        log.info("Plan: %d tiles, %.2g lattice points", len(plan.tiles), points)
        journal.put("plan", plan.record())
    return plan, queue or queue_for(config, dataset, plan.tiles, runner, journal)


def follow_jobs(config: Config, dataset: Dataset) -> list[FollowJob]:
    """One for each candidate of an earlier search, and for its loudest quiet tiles."""
    earlier = read_results(str(config.follow.results))
    covered = earlier.about["duration"]
    if abs(earlier.about["start"] - dataset.start) > dataset.dt or covered > dataset.duration:
        raise DataError(
            f"follow.results: {config.follow.results} is of {duration(covered)} from t = "
            f"{earlier.about['start']:g} s, which is not a first part of these data"
        )
    trigger = earlier.config["background"]["trigger"] or TRIGGER
    listed = set(earlier.candidates["tile"].tolist())
    quiet = [r for r in rows(earlier.tiles) if r["upsilon"] < trigger and r["name"] not in listed]
    weak = sorted(quiet, key=lambda row: -row["upsilon"])[: config.follow.weak]
    region, jobs = Tile(config.tiles.chirp_mass, config.tiles.f_in), []
    for row in rows(earlier.candidates) + weak:
        m0, m1, f0, f1 = (row[key] for key in BOUNDS)
        # A candidate that is no template is followed from the template that stands in for it.
        own = earlier.details.get(row["name"], {}).get("template", [row[name] for name in COLUMNS])
        template = Template(*own)
        eccentric = config.tiles.is_eccentric(template.eccentricity)
        planned = PlannedTile(Tile((m0, m1), (f0, f1), eccentric), 1, 0, 0, 1, 0)
        if region.contains(template.chirp_mass, template.f_in):
            jobs.append(FollowJob(planned, np.array(template), covered))
    require(bool(jobs), f"follow.results: {config.follow.results} has nothing in this region")
    return jobs


def first_jobs(
    config: Config, dataset: Dataset, runner: Runner, journal: Journal
) -> tuple[Sequence[TileJob | FollowJob], Plan, JobQueue[SearchSetup]]:
    if config.follow.results is None:
        plan, queue = plan_of(config, dataset, runner, journal)
        return [TileJob(planned) for planned in plan.tiles], plan, queue
    jobs = follow_jobs(config, dataset)
    plan = Plan(tuple(job.planned for job in jobs), ())
    return jobs, plan, queue_for(config, dataset, plan.tiles, runner, journal)


def queue_for(
    config: Config, dataset: Dataset, tiles: Sequence[PlannedTile], runner: Runner, journal: Journal
) -> JobQueue[SearchSetup]:
    """Its workers hold the bands that the tiles reach."""
    bands = bands_of(dataset, [planned.tile for planned in tiles], harmonics=True)
    return JobQueue(runner, SearchSetup(bands, config.tiles, config.ladder, config.seed), journal)
