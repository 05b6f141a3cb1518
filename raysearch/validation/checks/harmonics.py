"""Sources with several harmonics, from models that are not ours, in the tiles that could find them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.conditioning.prepare import model_dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.device.backends import open_device
from raysearch.families.source import Source
from raysearch.inference.census import Census
from raysearch.inference.prior import PopulationSettings, Prior
from raysearch.inference.ranking import Ranking
from raysearch.inference.recovery import EVERY_PEAK
from raysearch.jobs.job import Record
from raysearch.physics.orbits import centre
from raysearch.physics.response import Harmonic, antenna, direction_of
from raysearch.rivals.explanation import Explanation
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.sensitivity.harmonics import PartOfSearch
from raysearch.validation.check import Call
from raysearch.validation.files import Made
from raysearch.validation.outcome import Measure, Outcome

SNR, SKY = 30, (2.0, 0.5)


class PlannedSearch:
    """A search's plan and ranking in the model's noise. Without trials, every peak counts as reached."""

    def __init__(self, duration: float, region: Region) -> None:
        data = model_dataset(duration)
        self.searcher = Searcher(open_device("auto"), data, region, LadderSettings(), 0)
        self.plan = make_plan(region, LadderSettings(), data)
        census = Census(self.plan.tiles, data, region, Prior(PopulationSettings(), data.duration))
        self.ranking = Ranking(census, EVERY_PEAK)

    def empty(self) -> Tranches:
        return self.searcher.dataset.tranches(0).band(0, 0.06)

    def search(self, harmonics: Sequence[Harmonic], data: Tranches) -> list[Record]:
        """The records of the candidates in the tiles that hold these harmonics."""
        return PartOfSearch.holding(harmonics, self.plan, self.ranking).search(self.searcher, data)


planned_search = lru_cache(1)(PlannedSearch)


def _add_waves(data: Tranches, waves: Array, step: float) -> None:
    """h+ and h× are never split into harmonics: each bin gets LISA's response at its own frequency."""
    size, times = round(data.length / step), np.arange(waves.shape[1]) * step
    nodes, bins = np.linspace(0, times[-1], 5000), np.arange(data.gain.shape[1])
    early = np.interp(times, nodes, centre(data.orbits, nodes)[0] @ direction_of(*SKY))
    seen = [
        scipy.ndimage.map_coordinates(wave, [(times + early) / step], order=5) for wave in waves
    ]
    spectra = scipy.fft.rfft(np.reshape(seen, (2, -1, size)))[..., bins] * (-1.0) ** bins
    coarse = bins[::30] / data.length
    for row, time in enumerate(data.times):
        response = antenna(coarse, data.orbits.positions(time), *SKY).reshape(len(coarse), 6)
        fine = np.transpose([np.interp(bins / data.length, coarse, each) for each in response.T])
        channels = (fine.reshape(-1, 3, 2) * spectra[:, row].T[:, None]).sum(-1)
        data.spectra[row] = channels * data.gain[row]
    data.spectra[...] *= SNR / np.linalg.norm(data.spectra.astype(complex))


def fit_eccentric(path: Path, index: int, region: Region) -> dict[str, Any]:
    with np.load(path) as made:
        waves, step = made["waves"][index], float(made["step"])
        source = Source("", *made["binaries"][index].tolist())
    space = planned_search(waves.shape[1] * step, region)
    _add_waves(data := space.empty(), waves, step)
    records = space.search(list(source.harmonics.values())[:8], data)
    kept = Explanation.from_record(records[0]).upsilon / SNR**2 if records else 0
    return {"e": source.eccentricity, "kept": kept, "candidates": len(records)}


@dataclass(frozen=True)
class EccentricFits:
    """Without noise, one candidate keeps the SNR² of all the harmonics that lisa-leap gives."""

    waves: Made | Path
    count: int
    region: Region = Region()  # noqa: RUF009 (it is frozen)

    def calls(self) -> list[Call]:
        return [Call(fit_eccentric, self.waves, i, self.region, cost=15) for i in range(self.count)]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        table = [
            ["e", *(f"{fit['e']:.2g}" for fit in values)],
            ["Υ₁ / SNR²", *(f"{fit['kept']:.3f}" for fit in values)],
        ]
        measures = [
            Measure("The least share", min(fit["kept"] for fit in values), 0.97),
            Measure(
                "The most candidates for one binary", max(fit["candidates"] for fit in values), 1, 1
            ),
        ]
        return Outcome(measures, [table])
