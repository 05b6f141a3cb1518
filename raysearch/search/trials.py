"""Searches of made-up data, from which a run learns how often noise gives it a peak."""

from dataclasses import dataclass

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import with_values
from raysearch.jobs.job import Record, digest
from raysearch.search.bands import band_of
from raysearch.search.jobs import InTile
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.tile_search import TileSearch
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import HarmonicInData

OWED = 0.8  # a fit that keeps less of its Υ₁ without the planted peak has found that peak
KNOTS, WANDER = 48, 2.0  # of a random phase: its steps, and their size in radians


@dataclass(frozen=True, eq=False)
class PlantedJob(InTile):
    """Search fresh noise that has been given a peak at a random place in the tile.

    Noise whose overlap with a template happens to be large is the same data as noise whose overlap
    was set to that value. So this tells how often the search reaches a rare peak of noise.
    """

    number: int
    upsilon: float  # of the template. The peak next to it is higher by about 7

    @property
    def key(self) -> str:
        return f"planted peak {self.number} of {self.upsilon:.1f} in {self.planned.tile.name}"

    def _template(self, searcher: Searcher, rng: np.random.Generator) -> Array:
        low, high = searcher.region.bounds(self.planned.tile)
        latitude, inclination = np.arcsin(rng.uniform(-1, 1, 2)) + np.array([0, np.pi / 2])
        mass, f = self.planned.tile.places(*rng.random(2))
        place = {"chirp_mass": mass, "f_in": f, "latitude": latitude, "inclination": inclination}
        return with_values(rng.uniform(low, high), **place, spin=0)

    def run(self, searcher: Searcher) -> Record:
        tile, keys = self.planned.tile, (8, self.number)
        rng = tile.rng(searcher.seed, *keys)
        data = band_of(searcher.dataset.tranches(tile.f_in[0]), tile).redrawn(rng)
        template = self._template(searcher, rng)
        track = HarmonicInData.of(data, template)
        overlap, norm = (values.sum() for values in track.inner_products())
        planted = (np.sqrt(self.upsilon * norm) - overlap) / max(norm, 1e-300)
        track.add(planted)

        resident = Resident.of(searcher.device, data)
        record = searcher.search(resident, self.planned, 9, self.number)
        peak = TileSearch(resident, searcher.region, tile, rng).follow(template, data.duration)
        track.add(-planted)
        without = HarmonicInData.of(data, fit_of(record).template).upsilon()
        return record | {
            "peak": {"upsilon": peak.upsilon, "template": peak.template.tolist()},
            "is_planted": bool(without < OWED * record["upsilon"]),
        }


def _slow_phase(count: int, rng: np.random.Generator) -> Array:
    """A phase for each of so many tranches. It wanders smoothly, in a way that no template can."""
    turns = WANDER * rng.standard_normal(min(KNOTS, count + 1)).cumsum()
    spline = scipy.interpolate.CubicSpline(np.linspace(0, count, len(turns)), turns)
    return spline(np.arange(count) + 0.5)


@dataclass(frozen=True, eq=False)
class SurrogateJob(InTile):
    """Search the data themselves, changed so that no binary's track is left in them.

    Realisation 0 is the data reversed in time. It keeps lines, glitches and gaps as they are, but
    every chirp falls. The others are that times a slow random phase, which keeps where the power
    is and makes the noise new.
    """

    realisation: int
    removed: tuple[Signal, ...] = ()  # subtracted first

    @property
    def key(self) -> str:
        name = f"surrogate {self.realisation} of {self.planned.tile.name}"
        return f"{name} without {digest(*digits_of(self.removed))}" if self.removed else name

    def forward(self, searcher: Searcher) -> Tranches:
        """The tile's data as they are, without the `removed`."""
        tile = self.planned.tile
        return band_of(searcher.dataset.tranches(tile.f_in[0]), tile, self.removed)

    def turns(self, searcher: Searcher, count: int) -> Array:
        """The factor of each of so many reversed tranches."""
        rng = self.planned.tile.rng(searcher.seed, 10, self.realisation)
        phase = _slow_phase(count, rng) if self.realisation else np.zeros(count)
        return np.exp(1j * phase).astype(np.complex64)[:, None, None]

    def run(self, searcher: Searcher) -> Record:
        data = self.forward(searcher).reversed()
        data.spectra[...] *= self.turns(searcher, len(data.gain))
        resident = Resident.of(searcher.device, data)
        return searcher.search(resident, self.planned, 11, self.realisation)
