"""Binaries above the paper's 100 M☉, whose tiles are strips of equal lifetime."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED, at_snr
from hypothesis import example, given
from hypothesis import strategies as st

import raysearch
from raysearch.conditioning.prepare import model_dataset
from raysearch.families.inspiral import Binary
from raysearch.physics.constants import DAY
from raysearch.physics.newtonian import frequency_with_lifetime
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.strips import StripTile
from raysearch.search.tiles import Region


def test_each_heavy_binary_is_in_one_tile_or_is_said_to_be_left_out(rng):
    region = Region((100, 1000), (0.002, 0.05), max_eccentricity=0.01)
    plan = make_plan(region, LadderSettings(), model_dataset(60 * DAY))
    tiles = [planned.tile for planned in plan.tiles] + list(plan.left_out)
    assert any(isinstance(tile, StripTile) for tile in tiles)
    for mass, f in np.exp(rng.uniform(np.log([100, 0.002]), np.log([1000, 0.05]), (300, 2))):
        assert sum(tile.contains(mass, f) for tile in tiles) == 1
    assert sum(np.prod(t.widths) for t in tiles) == pytest.approx(np.log(10) * np.log(25), rel=0.01)


@pytest.mark.parametrize(("mass", "days", "snr"), [(130, 100, 15), (280, 15, 200), (900, 12, 20)])
def test_a_heavy_binary_is_listed_once_with_its_mass(mass, days, snr):
    f = float(frequency_with_lifetime(mass, days * DAY))
    source = at_snr(replace(SOURCE, chirp_mass=mass, f_in=f, eccentricity=0), snr, 20)
    data, region = (
        raysearch.simulate([source], days=20),
        ((0.8 * mass, 1.1 * mass), (0.9 * f, 1.1 * f)),
    )
    results = raysearch.find_sources(data, *region, realisations=0, settings=UNMEASURED)
    (found,) = results.to_dataframe().query("detection").itertuples()
    assert found.chirp_mass == pytest.approx(mass, rel=0.03)
    assert found.upsilon**0.5 == pytest.approx(snr, rel=0.05, abs=3)


@given(st.floats(300, 1000), st.floats(0.02, 1), st.floats(-1, 1), st.floats(0.002, 0.05))
@example(920.5, 0.159, -0.968, 0.0119)
@example(1000, 0.1, -1, 0.012)
@example(1000, 0.02, -1, 0.012)
def test_a_heavy_track_rises_out_of_the_band_and_stays_there(mass, ratio, spin, f_in):
    binary = Binary(mass, f_in, ratio, 0.003, spin, spin)
    f = binary.frequency(binary.time_to_merger * np.array([0, 0.5, 0.99, 1, 2]))
    assert (np.diff(f) >= 0).all() and f[0] == pytest.approx(f_in) and f[-1] < 0.301
    assert f[-1] == pytest.approx(binary.last_frequency, rel=1e-3) and f[-1] > 0.1


def test_a_source_whose_series_fails_within_the_band_is_refused():
    source = replace(SOURCE, chirp_mass=1000, mass_ratio=0.01, spin1=-1, spin2=-1)
    with pytest.raises(raysearch.RaysearchError, match="M☉ is too heavy for its spin"):
        raysearch.simulate([source], days=1)
