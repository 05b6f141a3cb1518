"""The density of the peaks of Υ₁ that Gaussian noise has in a tile, found or not.

Υ₁ is a χ² with four degrees of freedom at each template. By the Kac-Rice formula its peaks are as
many as the cells that the metric cuts the tile into, times the χ² density.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.families.template import named, with_values
from raysearch.inference.tracks import Tracks
from raysearch.physics.constants import DAY
from raysearch.physics.population import ECCENTRIC_SHARE, eccentricities_between
from raysearch.search.observation import Observation, span_used
from raysearch.search.tiles import Region, Tile

REFERENCE = 60.0  # the Υ₁ at which cells are counted
BATCH = 1000
# In less time than this LISA moves too little to place a source. A fit's sky position and
# orientation are then arbitrary, and the odds take the mean over both.
LOOSE = 90 * DAY
# Steps of a sequence that fills six dimensions evenly: powers of the root of x⁷ = x + 1.
STEPS = 1.1127756842787055 ** -np.arange(1.0, 7)
GOLDEN = (5**0.5 - 1) / 2  # its multiples, less their whole parts, fill a range evenly


class Peaks(NamedTuple):
    """Places in tiles. Each field is a column, to broadcast with values of Υ₁."""

    chirp_mass: Array
    f_in: Array
    latitude: Array
    area: Array  # of the tile in ln chirp_mass and ln f_in, times its eccentricities' share of sources
    log_cells: Array  # that the tile would have, were it all like this place
    growth: Array  # cells multiply as this power of Υ₁: a half for each parameter resolved
    reach_cubed: Array
    preference: (
        Array  # how much likelier than noise a source is to have this orientation and eccentricity
    )
    unread: Array  # the share of SNR² after the part that the lattice reads
    distinct: Array  # the share of the peaks that no tile of lower eccentricity has too

    def part(self, rows: slice) -> "Peaks":
        return Peaks(*(column[rows] for column in self))

    def log_density(self, upsilon: Array) -> Array:
        """Of peaks in the tile, per unit of Υ₁."""
        cells = self.log_cells + self.growth * np.log(upsilon / REFERENCE)
        return cells + np.log(upsilon / 4) - upsilon / 2


def _limits(eccentric: Array, region: Region) -> Array:
    """(lowest or highest, peak): the eccentricities of their kinds of tile."""
    return np.array([region.eccentricities(kind) for kind in (False, True)])[
        eccentric.astype(int)
    ].T


def _eccentricity_preference(
    templates: Array, blur: Array, eccentric: Array, region: Region
) -> Array:
    """The prior's density near each template's e², over its mean in the tile. Noise is uniform in e²."""
    low, high = _limits(eccentric, region) + np.c_[[0, 1e-9]]
    width = np.minimum(blur, 1) * (high**2 - low**2)
    first = np.clip(named(templates).eccentricity ** 2 - width / 2, low**2, high**2 - width)
    near = eccentricities_between(np.sqrt(np.abs(first)), np.sqrt(first + width))
    return near / eccentricities_between(low, high) / np.minimum(blur, 1)


def peaks_at(
    templates: Array,
    tiles: Sequence[Tile],
    dataset: Dataset,
    region: Region,
    directions: Array | None = None,
) -> Peaks:
    """One for each template and its tile, by default in the template's own orientation."""
    seen = {tile: Observation.of(dataset.tranches(tile.f_in[0])) for tile in set(tiles)}
    facts = {
        t: (
            *(*t.widths, np.ptp(np.square(region.eccentricities(t.eccentric))), t.eccentric),
            *(span_used(t, seen[t]), dataset.settings.seconds(t.f_in[0])),
        )
        for t in seen
    }
    table = np.array([facts[tile] for tile in tiles])
    widths, (eccentric, read, lengths) = table[:, :3], table[:, 3:].T
    columns = np.empty((6, len(templates)))
    for length in set(lengths):
        own = np.flatnonzero(lengths == length)
        for rows in np.array_split(own, -(-len(own) // BATCH)):
            tracks = Tracks(templates[rows], dataset.by_length[length])
            direction = tracks.own_amplitudes if directions is None else directions[rows]
            direction = direction / np.linalg.norm(direction, axis=1, keepdims=True)
            sizes, of_e2 = tracks.stiffness(direction, widths[rows], region)
            squares = REFERENCE / (2 * np.pi) * sizes**2
            placed = 1 / (1 + (LOOSE / tracks.span) ** 4)
            blur = np.sqrt((of_e2 / (1 + squares)).sum(axis=1))  # of e², as a share of its range
            by_e = _eccentricity_preference(templates[rows], blur, eccentric[rows], region)
            columns[:, rows] = (
                np.log1p(squares).sum(axis=1) / 2,
                (squares / (1 + squares)).sum(axis=1) / 2,
                placed * tracks.reach_cubed + (1 - placed) * tracks.reach_cubed_anywhere,
                by_e * (placed * tracks.preference(direction) + (1 - placed)),
                1 - tracks.share_before(direction, read[rows]),
                1 - eccentric[rows] * blur,
            )
    p, area = named(templates), widths[:, :2].prod(axis=1) * np.where(eccentric, ECCENTRIC_SHARE, 1)
    return Peaks(*np.vstack([p.chirp_mass, p.f_in, p.latitude, area, columns])[..., None])


def spread_over(tiles: Sequence[Tile], counts: Array, dataset: Dataset, region: Region) -> Peaks:
    """So many places in each tile, even in ln chirp_mass, ln f_in, e², the sky and `direction`."""
    owners = np.repeat(np.arange(len(tiles)), counts)
    u = ((0.5 + np.arange(1, len(owners) + 1)[:, None] * STEPS) % 1).T
    shares = np.split(u[:2], np.cumsum(counts)[:-1], axis=1)
    mass, f = np.hstack([tile.places(*own) for tile, own in zip(tiles, shares, strict=True)])
    sky = {"longitude": 2 * np.pi * u[2], "latitude": np.arcsin(2 * u[3] - 1)}
    least, most = _limits(np.array([tile.eccentric for tile in tiles])[owners], region) ** 2
    e = np.sqrt(least + (most - least) * (np.arange(len(owners)) * GOLDEN % 1))
    templates = with_values(
        np.zeros((len(owners), 9)), chirp_mass=mass, f_in=f, eccentricity=e, **sky
    )
    directions = np.column_stack([np.sqrt(u[4]), np.sqrt(1 - u[4]) * np.exp(2j * np.pi * u[5])])
    return peaks_at(templates, [tiles[i] for i in owners.tolist()], dataset, region, directions)
