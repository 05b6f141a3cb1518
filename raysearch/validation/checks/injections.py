"""Campaigns of injections by the command line: how faint a source the search still detects."""

import csv
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from raysearch.families.source import Source
from raysearch.physics.constants import YEAR
from raysearch.validation.check import Call
from raysearch.validation.commands import Command, Ran
from raysearch.validation.outcome import Measure, Outcome, Table, successes

ERRORS = 3  # by which the effective SNR may exceed its mark
ECCENTRICITIES = 0.1, 0.2, 0.3, 0.45, 0.6
Rows = list[dict[str, str]]


def read_table(ran: Ran, name: str) -> Rows:
    with (ran.folder / name).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def _found(injections: Rows) -> list[bool]:
    return [row["found"] == "True" for row in injections]


def _shares(heading: str, groups: dict[str, Rows]) -> Table:
    counts = {name: f"{sum(_found(own))}/{len(own)}" for name, own in groups.items() if own}
    return [[heading, *counts], ["Found", *counts.values()]]


@dataclass(frozen=True)
class EffectiveSnr:
    campaign: Command
    most: float

    def calls(self) -> list[Call]:
        return [
            Call(read_table, self.campaign, name)
            for name in ("injections.csv", "effective_snr.csv")
        ]

    def judge(self, values: list[Rows]) -> Outcome:
        injections, [summary] = values
        snrs = sorted({row["snr"] for row in injections}, key=float)
        groups = {
            f"{float(snr):g}": [row for row in injections if row["snr"] == snr] for snr in snrs
        }
        snr, error = (
            float(summary[key] or "nan") for key in ("effective_snr", "effective_snr_error")
        )
        shown = f"**{snr:.2f} ± {error:.2f}**, or {float(summary['expected_detections']):.3g} expected detections"
        measure = Measure("Effective SNR", snr, most=self.most + ERRORS * error, shown=shown)
        return Outcome([measure], [_shares("SNR", groups)])


def _by_region(injections: Rows) -> dict[str, Rows]:
    light = [row for row in injections if row["region"] == "light binaries"]
    return {
        "Under 12 M☉": light,
        "Of those, above 50 mHz": [row for row in light if float(row["f_in"]) > 0.05],
        "Of those, beyond 60° of latitude": [
            r for r in light if abs(float(r["latitude"])) > np.pi / 3
        ],
        "Heavier, merging within the data": [r for r in injections if r["region"] == "fast chirps"],
        "Heavier, merging later": [row for row in injections if row["region"] == "the rest"],
    }


def _by_eccentricity(injections: Rows) -> dict[str, Rows]:
    return {
        f"e from {low} to {high}": [r for r in injections if low <= float(r["eccentricity"]) < high]
        for low, high in pairwise(ECCENTRICITIES)
    }


def _years_to_merger(row: dict[str, str]) -> float:
    mass, f_in, ratio, e = (
        float(row[key]) for key in ("chirp_mass", "f_in", "mass_ratio", "eccentricity")
    )
    return Source("", mass, f_in, ratio, e).time_to_merger / YEAR


def _by_time_to_merger(injections: Rows) -> dict[str, Rows]:
    spans = {"In under 5 years": (0, 5), "In 5 to 20": (5, 20), "Later": (20, np.inf)}
    return {
        name: [row for row in injections if low <= _years_to_merger(row) < high]
        for name, (low, high) in spans.items()
    }


@dataclass(frozen=True)
class ShareFound:
    campaign: Command
    share: float
    by: Literal["region", "eccentricity"]

    def calls(self) -> list[Call]:
        return [Call(read_table, self.campaign, "injections.csv")]

    def judge(self, values: list[Rows]) -> Outcome:
        [injections] = values
        found = successes("Found", _found(injections), self.share)
        if self.by == "region":
            return Outcome([found], [_shares("Sources", _by_region(injections))])
        twice = sum(int(row["detections"]) > 1 for row in injections)
        return Outcome(
            [found, Measure("Detected more than once", twice, most=len(injections) // 20)],
            [
                _shares("Sources", _by_eccentricity(injections)),
                _shares("Sources that merge", _by_time_to_merger(injections)),
            ],
        )
