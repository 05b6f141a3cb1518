"""What the search leaves out or weights unevenly, to gain speed or depth, must lose no source."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, empty_band
from hypothesis import given
from hypothesis import strategies as st

from raysearch.conditioning.tranches import MARGIN, model_tranches
from raysearch.families.source import Source
from raysearch.physics.constants import DAY
from raysearch.search.bands import reach_in_time, reach_of
from raysearch.search.chart import NORTH, POINT, Chart
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.peaks import copies
from raysearch.search.stages.lattice import Lattice
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import FresnelStatistic, Table, quickest_for
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

TILE = Tile((37.9, 38.1), (0.01628, 0.01632))
TWO_YEARS = model_tranches(730.5 * DAY, 10_800)


def loudest_cells(device, inclination):
    """Of each helicity's maps. The source is near the pole, so it never crosses LISA's plane."""
    source = replace(SOURCE, latitude=1.5, inclination=inclination)
    inject(tranches := empty_band(source, 365), source, 18)
    chart = Chart(Resident.of(device, tranches), *Region().bounds(TILE))
    lattice = Lattice(chart, Geometry(TILE, Observation.of(tranches), 22, 0.22))
    blocks = Table.of_blocks(
        chart.resident, Footprint.box(*chart.bounds), lattice.geometry.block_edges
    )
    return device.download(lattice.maps(blocks)).reshape(2, -1).max(axis=1).astype(float)


def test_a_face_on_source_is_louder_in_the_maps_of_its_own_helicity(device):
    left, right, edge_on = (loudest_cells(device, angle) for angle in (0, np.pi, np.pi / 2))
    assert left.max() > 2 * left.min() and left.argmax() != right.argmax()
    assert edge_on[0] == pytest.approx(edge_on[1], rel=0.2)


@given(
    st.floats(5, 95),
    st.floats(0.002, 0.06),
    st.floats(0.1, 1),
    st.floats(-0.9, 0.9),
    st.floats(0, 1),
)
def test_a_tiles_tracks_stay_where_its_noise_is_drawn(mass, f, ratio, spin, place):
    tile = Tile((mass, 1.05 * mass), (f, 1.01 * f))
    source = Source("", *map(float, tile.places(place, place)), ratio, spin1=spin, spin2=spin)
    times = TWO_YEARS.times[TWO_YEARS.times < source.binary.time_at(0.1)]
    track = np.minimum(source.binary.frequency(times), reach_of(tile, TWO_YEARS.duration)[1])
    low, high = (limit[: len(times)] for limit in reach_in_time(tile, TWO_YEARS))
    slack = 1 / TWO_YEARS.length  # one bin
    assert np.all((low - slack <= track) & (track <= high + slack))


def test_noise_is_drawn_only_between_its_limits(device):
    tranches = empty_band(SOURCE, 10)
    low = np.linspace(0.0175, 0.018, len(tranches.gain))
    resident = Resident.of(device, tranches)
    gains = device.download(resident.noise(low, low + 1e-4, 5).arguments["gains"])[..., 0]
    first = tranches.band(low[0], low[-1] + 1e-4).first_bin
    offsets = first + np.arange(gains.shape[1]) - low[:, None] * tranches.length
    assert np.all(gains[np.abs(offsets) < MARGIN - 2] > 0)
    assert np.all(gains[np.abs(offsets) > MARGIN + 2] == 0) and np.any(gains == 0)


def test_only_the_favoured_points_are_copied_into_both_hemispheres(device, rng):
    points = rng.random((5, POINT))
    points[:, NORTH] = 1
    out = device.download(copies(device.upload(points), 4, of_first=2))
    owners = np.array([np.flatnonzero(points[:, 0] == first)[0] for first in out[:, 0]])
    assert np.bincount(owners).tolist() == [4, 4, 1, 1, 1]
    assert np.bincount(owners, out[:, NORTH]).tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(("count", "kind"), [(2, FresnelStatistic), (100_000, Table)])
def test_the_quickest_kernel_is_chosen_by_the_batch_and_is_right(device, count, kind):
    inject(tranches := empty_band(SOURCE, 60), SOURCE, 20)
    statistic = quickest_for(
        count, Resident.of(device, tranches), Footprint.box(*Region().bounds(TILE))
    )
    assert isinstance(statistic, kind)
    expected = ReferenceStatistic(tranches).upsilon(SOURCE.template[None], 1)
    assert statistic.upsilon(SOURCE.template[None], 1) == pytest.approx(expected, rel=0.005)
