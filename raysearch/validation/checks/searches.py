"""Blind searches by the command line, held against the sources that their data contain."""

import csv
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.families.template import chirp_of
from raysearch.inference.census import Census
from raysearch.inference.detection import DETECTION, VETOES
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.scoring import is_same
from raysearch.jobs.journal import open_journal
from raysearch.jobs.local import LocalRunner
from raysearch.pipeline.config import parse
from raysearch.pipeline.inputs import load_dataset, sources_to_score
from raysearch.pipeline.jobs import plan_of
from raysearch.pipeline.trials import measure_recovery
from raysearch.record.results import read_results, rows
from raysearch.search.jobs import search_around
from raysearch.search.searcher import Searcher
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Tile
from raysearch.validation.check import Call
from raysearch.validation.commands import Command, Ran
from raysearch.validation.files import checkout
from raysearch.validation.outcome import Measure, Outcome, Table, count_limits

LEVELS = 1, 3, 10, 30  # of `false_alarms`
STATED_ERROR = 0.2  # relative, of a search's count of its own false alarms
Row = dict[str, Any]


def read_search(ran: Ran) -> Row:
    results = read_results(ran.folder)
    return {
        "seconds": ran.seconds,
        "gigabytes": ran.gigabytes,
        "tiles": len(results.tiles["name"]),
        "region": results.config["tiles"],
        "stages": results.about["stages"],
        "subtracted": len(results.galactic_binaries.get("f_in", ())),
        "candidates": rows(results.candidates),
        "sources": rows(results.sources),
    }


def _detected(search: Row) -> dict[str, Row]:
    """The detection of each known source that has one."""
    found = {row["name"]: row for row in search["candidates"] if row["detection"]}
    return {
        s["source"]: found[s["candidate"]] for s in search["sources"] if s["candidate"] in found
    }


def _unexplained(search: Row) -> list[Row]:
    """The candidates that are no known source, or repeat one, and that no flag vetoes."""
    known = {source["candidate"] for source in search["sources"]}
    others = (row for row in search["candidates"] if row["name"] not in known)
    return [row for row in others if VETOES.isdisjoint(row["flags"].split(";"))]


def _cost(search: Row) -> Table:
    minutes, total = search["seconds"] / 60, sum(search["stages"].values())
    cells = {
        "Tiles": search["tiles"],
        "Time": "Unknown: it was resumed" if np.isnan(minutes) else f"**{minutes:.1f} minutes**",
        "Memory": f"{search['gigabytes']:.1f} GB",
        "The tiles' time": ", ".join(f"{k} {v / total:.0%}" for k, v in search["stages"].items()),
    }
    if search["subtracted"]:
        cells["Galactic binaries subtracted"] = search["subtracted"]
    return [[*cells], [*cells.values()]]


@dataclass(frozen=True)
class KnownSources:
    """A search detects its known sources and nothing else, and has no more false peaks than it says."""

    search: Command | Ran
    least_detected: int
    by_source: bool = False  # whether to list them

    def calls(self) -> list[Call]:
        return [Call(read_search, self.search)]

    def judge(self, values: list[Row]) -> Outcome:
        [search] = values
        detected, others, tables = _detected(search), _unexplained(search), [_cost(search)]
        if self.by_source:
            tables.append(
                [
                    ["Source", *detected],
                    ["Υ₁", *(f"{row['upsilon']:.0f}" for row in detected.values())],
                    ["`fap_global`", *(f"{row['fap_global']:.0e}" for row in detected.values())],
                ]
            )
        shown = f"{len(detected)} of {len(search['sources'])}"
        measures = [
            Measure("Sources detected", len(detected), self.least_detected, shown=shown),
            Measure("Other detections", sum(row["detection"] for row in others), 0, 0),
        ]
        for level in LEVELS:
            count = sum(row["false_alarms"] < level for row in others)
            name = f"Other candidates with `false_alarms` under {level}"
            measures.append(Measure(name, count, most=count_limits(level, STATED_ERROR)[1]))
        return Outcome(measures, tables)


@dataclass(frozen=True)
class SeveralHarmonics:
    """Each eccentric binary of harmonics.csv in the region is one detection, and no EMRI is any."""

    search: Command
    emris: int  # that must be named as other chirps

    def calls(self) -> list[Call]:
        return [Call(read_search, self.search)]

    def judge(self, values: list[Row]) -> Outcome:
        [search] = values
        table = (checkout() / "experiments" / "makers" / "harmonics.csv").read_text().splitlines()
        region = Tile(search["region"]["chirp_mass"], search["region"]["f_in"])
        others = [row for row in _unexplained(search) if row["detection"]]
        columns, sought = [], 0
        for source in (row for row in csv.DictReader(table) if row["kind"] == "eccentric"):
            mass, f, e = (float(source[key]) for key in ("mass", "f_in", "eccentricity"))
            sought += region.contains(mass, f)
            near = (
                r
                for r in others
                if abs(r["f_in"] / f - 1) < 0.03 and abs(r["chirp_mass"] / mass - 1) < 0.1
            )
            if fit := next(near, None):
                others.remove(fit)
                columns.append(
                    (e, fit["upsilon"], fit["chirp_mass"] / mass - 1, fit["eccentricity"] - e)
                )
        true_e, upsilons, mass_errors, e_errors = np.reshape(columns, (-1, 4)).T
        chirps = sum("other_chirp" in row["flags"] for row in search["candidates"])
        fits: Table = [
            ["True e", *(f"{e:g}" for e in true_e)],
            ["Υ₁", *(f"{upsilon:.0f}" for upsilon in upsilons)],
            ["Error of the chirp mass", *(f"{error:.2%}" for error in mass_errors)],
            ["Error of e", *(f"{error:.3f}" for error in e_errors)],
        ]
        measures = [
            Measure("Eccentric binaries detected", len(columns), sought, sought),
            Measure("The largest error of e", np.abs(e_errors).max(initial=0), most=0.05),
            Measure("Candidates named as other chirps", chirps, self.emris),
            Measure("Other detections", len(others), 0, 0),
        ]
        return Outcome(measures, [_cost(search), fits])


def _own_peak_fap(source: Source, searcher: Searcher, ranking: Ranking) -> float:
    """Of the source's highest peak, which is sought from its true parameters."""
    data, region, rng = searcher.dataset, searcher.region, np.random.default_rng(0)
    eccentric = region.is_eccentric(source.eccentricity)
    tiles = (p.tile for p in ranking.census.tiles if p.tile.eccentric == eccentric)
    tile = next((tile for tile in tiles if tile.contains(source.chirp_mass, source.f_in)), None)
    if tile is None:  # the source lies outside the region
        return 1.0
    search = TileSearch(searcher.resident(tile.f_in[0]), region, tile, rng)
    # A template has one spin for both bodies, so the peak can lie far from the true parameters.
    fits = [search.follow(source.template, share * data.duration) for share in (0.25, 1)]
    fits.append(search_around(search.resident, region, source.template, eccentric, rng)[1])
    own = [
        f for f in fits if is_same(chirp_of(f.template), source, data.duration, data.finest.f_max)
    ]
    best = max(own or fits, key=lambda fit: fit.upsilon)
    return float(ranking.fap(ranking.log_odds([best], [tile]))[0])


def own_peak_faps(ran: Ran) -> dict[str, float]:
    config = parse(read_results(ran.folder).config)
    with open_journal(ran.folder) as journal:
        data = load_dataset(config, journal, LocalRunner(config.compute))
        plan, queue = plan_of(config, data, LocalRunner(config.compute), journal)
        prior = Prior(config.population, data.duration)
        census = Census(plan.tiles, queue.setup.dataset, config.tiles, prior)
        ranking = Ranking(census, measure_recovery(config, census, queue.run))
    searcher = Searcher(open_device("auto"), data, config.tiles, config.ladder, 0)
    sources = sources_to_score(config.data, data)
    return {source.name: _own_peak_fap(source, searcher, ranking) for source in sources}


@dataclass(frozen=True)
class OwnPeaks:
    """A blind search finds most of the sources whose own peak passes the threshold."""

    search: Command | Ran
    share: float

    def calls(self) -> list[Call]:
        return [Call(read_search, self.search), Call(own_peak_faps, self.search, cost=60)]

    def judge(self, values: list[Row]) -> Outcome:
        search, faps = values
        detected = _detected(search)
        possible = sum(fap <= DETECTION or name in detected for name, fap in faps.items())
        name = "Detected blind, of those whose own peak passes"
        least = max(np.ceil(self.share * possible), 1)
        return Outcome(
            [
                Measure(
                    name,
                    len(detected),
                    least,
                    shown=f"{len(detected)} of {possible}, among {len(faps)}",
                )
            ]
        )
