"""The best Galactic binary near a candidate's track: what else the candidate could be."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import chirp_of
from raysearch.jobs.job import Record, digest
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.search.effort import plan_tile
from raysearch.search.jobs import InTile
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Tile
from raysearch.statistic.layout import DOPPLER
from raysearch.statistic.reference import segment_of
from raysearch.statistic.track import HarmonicInData

GALACTIC_MASSES = (0.15, 1.3)  # chirp masses of white dwarf and neutron star pairs
HIGHEST_LINE = 0.03  # Hz: white dwarfs touch below this
AS_GOOD = 4.0  # a line within this of a candidate's Υ₁ fits as well
# Detectable binaries per unit of ln f. In a steady state the Galaxy's go as f^(-8/3), and 3600 lie
# above 4 mHz. Below CONFUSED Hz, ever fewer can be resolved.
LINES, CONFUSED, BLACK_HOLES = 3600 * 8 / 3, 0.003, 4.0
STRETCHES = 40  # the line is sought where the candidate gains most, to this share of its life


def line_advantage(f: float) -> float:
    """The Υ₁ by which a black hole binary must beat a Galactic one, for being so much rarer."""
    lines = LINES * (max(f, CONFUSED) / 0.004) ** (-8 / 3)
    return max(2 * float(np.log(lines / BLACK_HOLES)), AS_GOOD)


@dataclass(frozen=True, eq=False)
class LineJob(InTile):
    template: Array
    removed: tuple[Signal, ...]

    @property
    def key(self) -> str:
        return f"line near {digest(self.template, *digits_of(self.removed))} in {self.planned.tile.name}"

    def run(self, searcher: Searcher) -> Record:
        resident = searcher.cleaned(self.planned.tile, self.removed)
        tranches = resident.tranches
        overlap, _ = HarmonicInData.of(tranches, self.template).inner_products()
        stretch = segment_of(len(overlap), STRETCHES)
        gains = np.bincount(stretch, (overlap * np.conj(overlap.sum())).real)
        span = np.flatnonzero(stretch == gains.argmax())[[0, -1]] + np.array([0, 1])
        low, high = chirp_of(self.template).frequency(span * tranches.length)
        if low > HIGHEST_LINE:
            return {"upsilon": 0.0, "template": self.template.tolist()}
        high = min(high, 1.1 * low)
        slack = 3 * DOPPLER * high + 2 * STRETCHES / tranches.duration
        drift = newtonian_fdot(GALACTIC_MASSES[1], high) * tranches.duration
        tile = Tile(GALACTIC_MASSES, (low - slack - drift, high + slack))
        ladder = LadderSettings()
        planned = plan_tile(tile, Observation.of(tranches), ladder)
        return searcher.search(resident, planned, 4, ladder=ladder)
