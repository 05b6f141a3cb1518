"""The jobs that a config asks for first, and the queue that runs them."""

from collections.abc import Sequence

import numpy as np

from raysearch.common import DataError, log, require
from raysearch.conditioning.prepare import Dataset
from raysearch.physics.source import PARAMETERS
from raysearch.pipeline.config import Config
from raysearch.pipeline.selection import TRIGGER
from raysearch.record.journal import Journal
from raysearch.record.results import BOUNDS, read_results, rows
from raysearch.record.terminal import duration
from raysearch.runners.base import Runner, Setup
from raysearch.runners.queue import JobQueue
from raysearch.search.bands import bands_of
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.plan import Plan, PlannedTile, make_plan
from raysearch.search.tiles import Tile


def plan_of(config: Config, dataset: Dataset, journal: Journal) -> Plan:
    """It is stored, so that a resumed search has the same tiles whatever the release or machine."""
    if stored := journal.get("plan"):
        return Plan.from_record(stored)
    plan = make_plan(config.tiles, config.ladder, dataset)
    points = sum(planned.lattice_points for planned in plan.tiles)
    log.info("Plan: %d tiles, %.2g lattice points", len(plan.tiles), points)
    journal.put("plan", plan.record())
    return plan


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
        planned = PlannedTile(Tile((m0, m1), (f0, f1)), 1, 0, 0, 1, 0)
        if region.contains(row["chirp_mass"], row["f_in"]):
            jobs.append(FollowJob(planned, np.array([*(row[p] for p in PARAMETERS), 0]), covered))
    require(bool(jobs), f"follow.results: {config.follow.results} has nothing in this region")
    return jobs


def first_jobs(
    config: Config, dataset: Dataset, journal: Journal
) -> tuple[Sequence[TileJob | FollowJob], Sequence[Tile]]:
    """With the tiles that are left out."""
    if config.follow.results is not None:
        return follow_jobs(config, dataset), ()
    plan = plan_of(config, dataset, journal)
    return [TileJob(planned) for planned in plan.tiles], plan.left_out


def queue_for(
    config: Config, dataset: Dataset, tiles: Sequence[PlannedTile], runner: Runner, journal: Journal
) -> JobQueue:
    """Its workers hold the bands that the tiles reach."""
    bands = bands_of(dataset, [planned.tile for planned in tiles])
    return JobQueue(runner, Setup(bands, config.tiles, config.ladder, config.seed), journal)
