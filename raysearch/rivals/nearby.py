"""Small searches around a peak, for the explanations that the lattice can hold."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import Array, Real
from raysearch.families.family import Signal
from raysearch.families.free_chirp import INDICES
from raysearch.families.template import chirp_of, index_of, named
from raysearch.physics.constants import DOPPLER, ROEMER, YEAR
from raysearch.physics.newtonian import apparent_mass
from raysearch.search.bands import reach_of
from raysearch.search.effort import plan_within
from raysearch.search.jobs import NEARBY
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import ChirpTile, Tile
from raysearch.statistic.resident import Resident
from raysearch.statistic.track import HarmonicInData, Remainder

PARTS = 24  # of a track, from which the stretch that matches the data is made up
MASSES, LOWEST = (0.5, 5000.0), 5e-4  # the limits of these searches, in solar masses and Hz


def matched_stretch(data: Remainder, template: Array) -> tuple[float, float]:
    """The start and the end, in seconds, of the stretch in which the template has its highest Υ₁."""
    overlap, norm = HarmonicInData.of(data.along(chirp_of(template)), template).inner_products()
    edges = np.unique(np.linspace(0, len(norm), PARTS + 1).astype(int))
    overlaps, norms = (np.append(0, np.cumsum(values))[edges] for values in (overlap, norm))
    gained = norms - norms[:, None]
    upsilon = np.abs(overlaps - overlaps[:, None]) ** 2 / np.where(gained > 0, gained, np.inf)
    first, last = np.unravel_index(upsilon.argmax(), upsilon.shape)
    return edges[first] * data.tranches.length, max(edges[last], 1) * data.tranches.length


def chirps_through(template: Array, stretch: tuple[float, float]) -> ChirpTile:
    """The free chirps, anywhere on the sky, that follow a template's track over a stretch."""
    middle, length, p = sum(stretch) / 2, stretch[1] - stretch[0], named(template)
    (_, f, fdot, _), index = chirp_of(template).track(middle), index_of(template)
    # The index bends the phase by a cubic, of which the Doppler shift can make up some. A change in
    # it fades as the frequency rises.
    by_sky = 2 * f * ROEMER * min((np.pi * length / YEAR) ** 3 / 24, 1)
    slack = 120 * (0.3 + by_sky) * f / fdot**2 / length**3 * (f / p.f_in) ** (19 / 9)
    indices = np.clip(index + max(slack, 0.01) * np.array([-1, 1]), *INDICES)
    f_error = 2 * DOPPLER * f + 2 * ROEMER * fdot + 2 / length
    fdot_error = 4 * np.pi / YEAR * DOPPLER * f * min(1, (YEAR / length) ** 2 / 4) + 8 / length**2

    def at_start(f: Real, fdot: Real, index: Real) -> tuple[Real, Real]:
        """The apparent mass and f_in, were ḟ a power of f."""
        fallen = (1 + (index - 1) * fdot / f * middle) ** (-1 / (index - 1))
        return apparent_mass(f * fallen, fdot * fallen**index), f * fallen

    sides = np.array([[-1.0], [1.0]])
    corners = (
        f + sides[..., None] * f_error,
        np.maximum(fdot + sides * fdot_error, fdot / 20),
        indices,
    )
    start, (masses, band), own = (
        chirp_of(template).track(0.0),
        at_start(*corners),
        at_start(f, fdot, index),
    )
    masses, f = masses / own[0] * apparent_mass(start.f, start.fdot), band / own[1] * start.f
    low, high = np.clip([0.99 * masses.min(), 1.01 * masses.max()], *MASSES).tolist()
    band = max(float(f.min()), LOWEST), max(float(f.max()), 1.001 * LOWEST)
    return ChirpTile((low, max(high, 1.01 * low)), band, index=tuple(indices.tolist()))


def binaries_near(template: Array, eccentric: bool) -> Tile:
    """Next to a template's track, whether or not they are in the region."""
    p, sides = named(template), 1 + np.outer(NEARBY, [-1, 1])
    return Tile(
        tuple((p.chirp_mass * sides[0]).tolist()), tuple((p.f_in * sides[1]).tolist()), eccentric
    )


@dataclass(frozen=True)
class Nearby:
    searcher: Searcher
    data: Remainder

    def without(self, *signals: Signal) -> "Nearby":
        return replace(self, data=self.data.without(*signals))

    def best_in(self, tile: Tile, seconds: float) -> Fit | None:
        """From a search that takes about so long on the reference core. None if it cannot be done."""
        searcher, ladder = self.searcher, LadderSettings()
        seen = Observation.of(self.data.tranches)
        if tile.longest_in_band(seen.f_max) < 8 * seen.tranche:
            return None
        if (planned := plan_within(tile, seen, ladder, searcher.region, seconds)) is None:
            return None
        resident = Resident.of(searcher.device, self.data.band(*reach_of(tile, seen.duration)))
        return fit_of(searcher.search(resident, planned, 12, ladder=ladder))
