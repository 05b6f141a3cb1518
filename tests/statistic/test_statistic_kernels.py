"""Each of the statistic's kernels against its twin, in its CPU and its CUDA form."""

from dataclasses import astuple, replace
from itertools import product

import numpy as np
import pytest
import twins
from helpers import SOURCE, empty_band
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from strategies import TILES

from raysearch.conditioning.tranches import model_tranches
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Signal
from raysearch.families.template import chirp_of, with_values
from raysearch.physics.constants import DAY
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import COARSE, FINE, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.heterodyne import Heterodyne
from raysearch.statistic.layout import lay_out
from raysearch.statistic.orientation import upsilon_at
from raysearch.statistic.reference import ReferenceStatistic, linear_chirps, waveform
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject
from raysearch.statistic.track import HarmonicInData, Remainder


def test_philox_gives_its_published_values():
    """From the known answers of Salmon et al.'s Random123."""
    assert twins.philox([0] * 4, 0).tolist() == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    words = twins.philox([0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344], 0x299F31D0_A4093822)
    assert words.tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


def test_noise_is_gaussian_and_keeps_the_weights(any_device, rng):
    tranches, key = empty_band(SOURCE, 20).band(0, 1), 2**62 + 12345
    tranches.gain[:] *= rng.random(tranches.gain.shape)
    wide = Resident.of(any_device, replace(tranches, first_bin=tranches.first_bin - 30))
    noise, band = wide.noise(0.0163, 0.0164, key), wide.tranches.band(0.0163, 0.0164)
    bins, gains = (any_device.download(noise.arguments[name]) for name in ("bins", "gains"))
    expected = twins.normal(key, (np.arange(bins.size // 6), 0, 0), 6)
    np.testing.assert_allclose(bins.reshape(-1, 6), expected, atol=1e-5)
    np.testing.assert_array_equal(gains, band.gain)
    assert noise.arguments["first_bin"] == band.first_bin > wide.tranches.first_bin
    assert stats.kstest(bins.ravel(), "norm").pvalue > 0.01 and abs(bins).max() < noise.peaks[0]


@given(TILES, st.sampled_from([(1, FINE), (16, COARSE)]))
def test_a_tables_layout(year, tile, rows):
    footprint = Footprint.box(*Region().bounds(tile))
    edges = year.device.download(year.edges)[:: rows[0]]
    layout = lay_out(year, footprint, year.device.upload(edges), rows[1], wants_blocks=True)
    found = year.device.download(layout.rows).view(twins.ROW)[:, 0]
    expected = twins.lay_out(footprint.corners, edges, year.tranches, rows[1])
    np.testing.assert_allclose(found["top_f"], expected["top_f"], rtol=1e-5)
    np.testing.assert_allclose(found["rate"], expected["rate"], rtol=2e-3)
    np.testing.assert_allclose(found["layers"], expected["layers"], rtol=5e-3, atol=1)
    # Rounding can move a track to the next layer, whose cells are sheared.
    np.testing.assert_allclose(found["cells"], expected["cells"], rtol=0.25, atol=16)
    assert np.median(abs(found["first"] - expected["first"]) / found["cells"]) < 0.01

    ends = np.cumsum(found["cells"].astype(int) * found["layers"])
    assert [*found["start"], layout.cells] == [0, *ends]
    # Rounding can move a cut by one row.
    knots, blocks = twins.cuts(found, year.tranches.length, rows[1])
    chosen = year.device.download(layout.knots)
    np.testing.assert_allclose(chosen[:, 1], knots, atol=1)
    every = year.device.download(year.knots)[edges[chosen[:, 1].astype(int)]]
    np.testing.assert_array_equal(np.delete(chosen, 1, axis=1), np.delete(every, 1, axis=1))
    np.testing.assert_allclose(
        year.device.download(layout.short_edges), edges[blocks], atol=rows[0]
    )


@pytest.mark.parametrize("has_blocks", [False, True])
def test_threads_that_share_a_template_give_its_upsilon(gpu, device, rng, monkeypatch, has_blocks):
    source = replace(SOURCE, chirp_mass=60, f_in=0.03)  # it merges after 75 days
    tranches = empty_band(source, 100).redrawn(rng)
    bounds = Region().bounds(Tile((59.5, 60) if has_blocks else (55, 65), (0.0295, 0.031)))
    tranches.gain[200:330] = 0
    templates, footprint = rng.uniform(*bounds, (5, 9)), Footprint.box(*bounds)

    def evaluators(on):
        resident = Resident.of(on, tranches)
        if has_blocks:
            table = Table.with_blocks(resident, footprint)
            assert table.blocks
            return [table.upsilon]
        table = Table.of(resident, footprint)
        return table.upsilon, table.maximised, FresnelStatistic(resident, footprint).upsilon

    pairs = zip(evaluators(gpu), evaluators(device), strict=True)
    for (shared, whole), segments in product(pairs, (1, 3, 50, 1000)):
        values = []
        for width in (1, 10, 100, 10_000):
            monkeypatch.setattr(gpu, "width", width)
            values.append(shared(templates, segments))
        np.testing.assert_allclose(values[1:], values[:1] * 3, rtol=2e-4, atol=1e-3)
        np.testing.assert_allclose(values[0], whole(templates, segments), rtol=2e-3, atol=0.05)


@given(st.floats(5, 100), st.floats(0.002, 0.09), st.sampled_from([21, 81]), st.floats(0.9, 1.1))
def test_a_track_is_the_reference_waveform(any_device, mass, f_in, width, lowest):
    """Also where it merges within the data, and where it lies partly or wholly outside their band."""
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in)
    band = model_tranches(5.1 * DAY, 10_800).band(lowest * f_in, 1.05 * f_in)
    tranches = band.redrawn(np.random.default_rng(0))
    track = HarmonicInData.of(tranches, source.template, width, any_device)
    expected = ReferenceStatistic(tranches, width).inner_products(source.template)
    y = waveform(tranches, source.binary, source.angles, width)
    unit = np.abs(linear_chirps(tranches, source.binary, source.angles).amplitude).max(initial=0)
    # A slow chirp is taken as steady, which is off by 0.5% of its amplitude at most.
    for found, value, scale in zip(track.inner_products(), expected, (5, unit), strict=True):
        np.testing.assert_allclose(found, value, rtol=0, atol=0.01 * unit * scale)
    after, factor = tranches.spectra.copy(), (3 - 4j) / max(unit, 1e-300)
    after[y.where] += factor * y.values
    track.add(factor)
    np.testing.assert_allclose(tranches.spectra, after, rtol=0, atol=0.025)


@pytest.mark.parametrize(("index", "twist"), [(1.4, 0.0), (2.8, 0.7), (5.0, -0.7)])
def test_a_free_chirp_is_its_twin(any_device, index, twist):
    template = with_values(
        SOURCE.template, chirp_mass=30, f_in=0.022, eccentricity=index**0.5, spin=twist
    )
    tranches = model_tranches(200 * DAY, 10_800).band(0.021, 0.03)
    y = waveform(tranches, chirp_of(template), SOURCE.angles, 81)
    tranches.spectra[y.where] += 20 / np.linalg.norm(y.values) * y.values
    table = Table.of(Resident.of(any_device, tranches), Footprint.around(template))
    expected = ReferenceStatistic(tranches).upsilon(template[None], 1)
    assert expected > 390 and table.upsilon(template[None], 1) == pytest.approx(expected, rel=0.005)


def test_harmonics_are_summed_as_the_reference_does(any_device):
    source = replace(SOURCE, f_in=0.009, eccentricity=0.3, anomaly=2.0)
    tranches = model_tranches(40 * DAY, 21_600).band(0.003, 0.03)
    inject(tranches, source, 20)
    signal = Signal(ECCENTRIC, astuple(source.orbit), source.angles, (1, 2, 3, 4))
    shapes = np.array(signal.shape) + np.outer([0, 1, 2], [0, 3e-8, 0, 0, 0, 0.3])
    heterodyne = Heterodyne(Remainder(tranches), signal, device=any_device)
    fast = upsilon_at(
        heterodyne.sums(shapes, np.tile(source.angles[:2], (3, 1))), *source.angles[2:]
    )
    slow = [Remainder(tranches).upsilon(replace(signal, shape=tuple(s))) for s in shapes.tolist()]
    assert slow[0] > 1.1 * slow[2] and fast == pytest.approx(slow, rel=0.012)
