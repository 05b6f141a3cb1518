"""The jobs that a config asks for, and what a dry run says of them."""

import logging
import time
from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from raysearch.cluster.runtime import available_cores
from raysearch.config import Config
from raysearch.console import console, duration, show_table
from raysearch.data.series import Series
from raysearch.data.tranches import model_tranches, tranche_size
from raysearch.data.whitening import BAND
from raysearch.device.backends import open_device
from raysearch.errors import DataError, require
from raysearch.physics.source import PARAMETERS
from raysearch.record.assemble import BOUNDS
from raysearch.record.results import read_results, rows
from raysearch.search.geometry import Observation
from raysearch.search.jobs import FollowJob, Record, band_of
from raysearch.search.plan import Plan, PlannedTile, make_plan, plan_swarms
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Tile
from raysearch.statistic.resident import Resident

PROBES = 4  # tiles that a dry run searches, on noise, to time this machine
FIXED_MEMORY = 1.1e9  # bytes: Ray, MLflow and the driver
WORKER_MEMORY = 0.25e9  # besides a tile's tables

log = logging.getLogger("raysearch")


def observations(config: Config, series: Series) -> Callable[[float], Observation]:
    def seen(f_in: float) -> Observation:
        size = tranche_size(config.tranche.seconds(f_in), series.dt)
        f_max = min(BAND[1], 0.5 / series.dt)
        return Observation(-(-len(series.good) // size), size * series.dt, f_max, series.orbits)

    return seen


def plan_of(config: Config, series: Series) -> Plan:
    plan = make_plan(
        config.tiles, config.ladder, config.tranche.split, observations(config, series)
    )
    points = sum(planned.lattice_points for planned in plan.tiles)
    log.info("Plan: %d tiles, %.2g lattice points", len(plan.tiles), points)
    return plan


def plan_record(plan: Plan) -> Record:
    """Stored, so that a resumed search has the same tiles whatever the release or machine."""
    return {
        "tiles": [astuple(planned) for planned in plan.tiles],
        "left_out": [astuple(tile) for tile in plan.left_out],
    }


def stored_plan(record: Record) -> Plan:
    return Plan(
        tuple(PlannedTile(Tile(*map(tuple, tile)), *rest) for tile, *rest in record["tiles"]),
        tuple(Tile(*map(tuple, tile)) for tile in record["left_out"]),
    )


def follow_jobs(config: Config, series: Series) -> list[FollowJob]:
    """One for each candidate of an earlier search, and for its loudest quiet tiles."""
    earlier = read_results(str(config.follow.results))
    covered = earlier.about["duration"]
    if abs(earlier.about["start"] - series.start) > series.dt or covered > series.duration:
        raise DataError(
            f"follow.results: {config.follow.results} is of {duration(covered)} from t = "
            f"{earlier.about['start']:g} s, which is not a first part of these data"
        )
    trigger = earlier.config["background"]["trigger"]
    quiet = [row for row in rows(earlier.tiles) if row["upsilon"] < trigger]
    weak = sorted(quiet, key=lambda row: -row["upsilon"])[: config.follow.weak]
    jobs = []
    for row in rows(earlier.candidates) + weak:
        m0, m1, f0, f1 = (row[key] for key in BOUNDS)
        planned = PlannedTile(Tile((m0, m1), (f0, f1)), 1, 0, 0, 1, 0)
        if Tile(config.tiles.chirp_mass, config.tiles.f_in).contains(
            row["chirp_mass"], row["f_in"]
        ):
            jobs.append(FollowJob(planned, np.array([*(row[p] for p in PARAMETERS), 0]), covered))
    require(bool(jobs), f"follow.results: {config.follow.results} has nothing in this region")
    return jobs


def _slowness(config: Config, plan: Plan, seen: Callable[[float], Observation]) -> float:
    """This machine's time over the plan's estimate, from tiles spread over the total cost."""
    device, ladder = open_device(config.compute.backend), config.ladder
    total = np.cumsum([planned.seconds for planned in plan.tiles])
    ratios = []
    for index in np.unique(np.searchsorted(total, (np.arange(PROBES) + 0.5) / PROBES * total[-1])):
        planned = plan.tiles[index]
        tile, data = planned.tile, seen(planned.tile.f_in[0])
        noise = band_of(model_tranches(data.duration, data.tranche), tile).redrawn(tile.rng(0))
        search = TileSearch(Resident.of(device, noise), config.tiles.bounds(tile), tile.rng(1))
        began = time.perf_counter()
        if ladder.seeding == "lattice":
            search.with_lattice(tile, planned.segments, planned.seeds, ladder)
        else:
            brief = replace(
                ladder,
                particles=min(ladder.particles, 10**5 if device.is_gpu else 512),
                iterations=2,
            )
            search.with_swarms(brief)
            planned = plan_swarms(tile, data, brief)
        ratios.append((time.perf_counter() - began) / planned.seconds)
    return float(np.mean(ratios))


def show_plan(config: Config, series: Series, plan: Plan) -> None:
    segments = np.array([planned.segments for planned in plan.tiles])
    lines = []
    for low, high in ((1, 12), (13, 25), (26, 50), (51, 1000)):
        if part := [p for p in plan.tiles if low <= p.segments <= high]:
            points, share = (
                sum(p.lattice_points for p in part),
                sum(p.seconds for p in part) / plan.seconds,
            )
            shown = f"{min(p.segments for p in part)} to {min(high, segments.max())}"
            lines.append((shown, str(len(part)), f"{points:.2g}", f"{share:.0%}"))
    show_table(("first rung's segments", "tiles", "lattice points", "share of time"), lines)
    console.print(f"Left out, since they leave the band within days: {len(plan.left_out)} tiles")

    on_gpu = open_device(config.compute.backend).is_gpu
    workers = config.compute.workers or (1 if on_gpu else available_cores())
    slowness = _slowness(config, plan, observations(config, series))
    seconds = slowness * max(plan.seconds / workers, plan.tiles[0].seconds)
    data = 110 * series.duration * min(BAND[1], 0.5 / series.dt) * 1.3
    memory = FIXED_MEMORY + data + workers * (WORKER_MEMORY + max(p.memory for p in plan.tiles))
    each = slowness * config.background.realisations * plan.seconds / len(plan.tiles) / workers
    console.print(
        f"Expected with {workers} {'GPU' if on_gpu else 'CPU'} workers like this machine's: "
        f"{duration(seconds)} and {memory / 1e9:.1f} GB, "
        f"then {duration(each)} of background for a typical candidate"
    )
