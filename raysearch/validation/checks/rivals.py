"""Things just outside the templates must be named for what they are, and give no wrong detection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysearch.conditioning.prepare import model_dataset
from raysearch.families.source import Source
from raysearch.families.template import COLUMNS, signal_of
from raysearch.inference.detection import DETECTION
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import DAY
from raysearch.pipeline.config import parse
from raysearch.pipeline.search import run_search
from raysearch.record.results import rows
from raysearch.search.tiles import Region
from raysearch.sensitivity.harmonics import judged
from raysearch.simulation.simulate import random_orientation
from raysearch.statistic.reference import waveform
from raysearch.statistic.signals import inject
from raysearch.statistic.track import Remainder
from raysearch.validation.check import Call
from raysearch.validation.checks.harmonics import planned_search
from raysearch.validation.emri import emri_harmonics
from raysearch.validation.outcome import Measure, Outcome, count_limits, successes

Verdict = tuple[int, bool]  # the wrong detections, and whether the thing was named rightly
Range = tuple[float, float]
Row = dict[str, Any]
WRONG = 0.02  # detections for each search: its 1% of false alarms, and as many again


def emri(seed: int, region: Region) -> Verdict:
    """With a light companion, at SNR 40 in two years."""
    rng, space, snr = np.random.default_rng(seed), planned_search(730.5 * DAY, region), 40
    mass, ratio = np.exp(rng.uniform(np.log([5e5, 1e-7]), np.log([1.5e6, 8e-7])))
    orbit = rng.uniform([0.85, 0.1, 0.2, 0.2], [1.1, 0.45, 0.9, 0.8]) * [1e3 / mass, 1, 1, 1]
    harmonics = list(emri_harmonics(mass, ratio, *orbit))
    angles, data = Source("", 1, 1, **random_orientation(rng)).angles, space.empty().redrawn(rng)
    parts = [waveform(data, harmonic, angles, 41) for harmonic in harmonics]
    powers = np.array([np.linalg.norm(part.values) ** 2 for part in parts])
    for part in parts:
        data.spectra[part.where] += snr / powers.sum() ** 0.5 * part.values
    loud = [
        h for h, share in zip(harmonics, powers / powers.sum(), strict=True) if share * snr**2 > 50
    ]
    records = space.search(loud, data)
    wrong = sum(space.ranking.fap(rank) <= DETECTION for _, rank in judged(records, space.ranking))
    return int(wrong), any("other_chirp" in record["flags"] for record in records)


def _search(
    rng: np.random.Generator,
    sources: Sequence[tuple[Source, float]],
    days: float,
    chirp_mass: Range,
    f_in: Range,
) -> tuple[list[Row], str]:
    """The detections, and the flags of the loudest candidate. Each source comes with its SNR."""
    data = model_dataset(days * DAY)
    seconds = data.settings.seconds(f_in[0])
    noisy = data.by_length[seconds].band(0, 0.1).redrawn(rng)
    for source, snr in sources:
        inject(noisy, source, snr)
    config = parse(
        {
            "tiles": {"chirp_mass": chirp_mass, "f_in": f_in},
            "background": {"realisations": 0},
            "calibration": {"trials": 0, "surrogates": 0},
            "compute": {"workers": 1},
        }
    )
    data = replace(data, by_length={seconds: noisy}, noise_free=False)
    listed = rows(run_search(config, data, LocalRunner(config.compute), known=[]).candidates)
    return [row for row in listed if row["detection"]], listed[0]["flags"]


def _binary(mass: float, f: float, rng: np.random.Generator) -> Source:
    return Source("", mass, f, rng.uniform(0.4, 1), **random_orientation(rng))


def dwarf(seed: int) -> Verdict:
    """A Galactic binary of SNR 10 to 40, in 90 days."""
    rng = np.random.default_rng(seed)
    mass, f, snr = np.exp(rng.uniform(np.log([0.2, 0.0015, 10]), np.log([0.6, 0.006, 40])))
    found, flags = _search(rng, [(_binary(mass, f, rng), snr)], 90, (5, 100), (0.96 * f, 1.04 * f))
    return len(found), "galactic_binary" in flags


def outside(seed: int) -> Verdict:
    """A binary of SNR 25 that is 5% to 25% lighter or heavier than the region, in 120 days."""
    rng = np.random.default_rng(seed)
    mass, f, off = rng.uniform([20, 0.004, 1.05], [45, 0.009, 1.25])
    source, lightest = _binary(mass, f, rng), off * mass if rng.random() < 0.5 else mass / off / 1.5
    found, flags = _search(
        rng, [(source, 25)], 120, (lightest, 1.5 * lightest), (0.97 * f, 1.03 * f)
    )
    # A row that is flagged `boundary` says that its mass may lie beyond the region.
    return sum("boundary" not in row["flags"] for row in found), "outside_region" in flags


def _is_right(row: Row, source: Source, days: float) -> bool:
    """Whether the row's waveform has 85% of the source's SNR². Its parameters can be poorly measured."""
    data = model_dataset(days * DAY).tranches(source.f_in).band(source.f_in, 1.2 * source.f_in)
    inject(data, source, 1)
    return Remainder(data).upsilon(signal_of(np.array([row[name] for name in COLUMNS]))) > 0.85


def pair(seed: int) -> Verdict:
    """SNR 20 and 15, five bins apart, in 120 to 730 days. An odd seed has both at one sky position."""
    rng = np.random.default_rng(seed)
    days, (mass, f) = rng.choice([120, 365, 730]), rng.uniform([20, 0.005], [40, 0.0095])
    first, second = _binary(mass, f, rng), _binary(mass, f + 5 / (days * DAY), rng)
    if seed % 2:
        second = replace(second, longitude=first.longitude, latitude=first.latitude)
    region = (0.9 * mass, 1.1 * mass), (0.995 * f, 1.005 * f)
    found, _ = _search(rng, [(first, 20), (second, 15)], days, *region)
    right = np.reshape([_is_right(row, s, days) for row in found for s in (first, second)], (-1, 2))
    return int((~right.any(axis=1)).sum()), len(found) == 2 and bool(right.any(axis=0).all())


@dataclass(frozen=True)
class Rivals:
    seeds: range
    region: Region = Region()  # noqa: RUF009 (it is frozen)

    def calls(self) -> list[Call]:
        emris = [Call(emri, seed, self.region, cost=14) for seed in self.seeds]
        return emris + [
            Call(kind, seed, cost=4) for kind in (dwarf, outside, pair) for seed in self.seeds
        ]

    def judge(self, values: list[Verdict]) -> Outcome:
        wrong, right = np.reshape(values, (4, -1, 2)).transpose(2, 0, 1)
        counts = ", ".join(map(str, wrong.sum(axis=1)))
        most = count_limits(WRONG * wrong.size, 0.01)[1]
        return Outcome(
            [
                successes("EMRIs named as other chirps", right[0], 0.95),
                successes("Galactic binaries named as such", right[1], 0.95),
                successes("Binaries beyond the region flagged `outside_region`", right[2], 0.75),
                successes("Close pairs that give two right rows", right[3], 0.9),
                Measure(
                    "Wrong detections", wrong.sum(), most=most, shown=f"{counts} for the four kinds"
                ),
            ]
        )
