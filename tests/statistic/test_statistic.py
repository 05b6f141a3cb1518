from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr, empty_band
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import raysearch
from raysearch.conditioning.inpainting import whiten
from raysearch.conditioning.prepare import TrancheSettings, prepare
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.device.cpu import CpuDevice, supported_builds
from raysearch.families.source import Source
from raysearch.families.template import signal_of
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise
from raysearch.search.tiles import Region, Tile
from raysearch.simulation.simulate import random_orientation, simulate
from raysearch.statistic.compiled import FINE, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.frequency_domain import FrequencyDomainStatistic
from raysearch.statistic.layout import blocks_between
from raysearch.statistic.orientation import oriented
from raysearch.statistic.reference import ReferenceStatistic, fresnel_transform, segment_of
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject
from raysearch.statistic.track import subtract


@given(st.floats(-12, 12), st.floats(1e-4, 30))
def test_fresnel_transform_is_the_integral(offset, chirp):
    x, weights = np.polynomial.legendre.leggauss(200)
    direct = weights / 2 @ np.exp(1j * np.pi * (offset * x + chirp * x**2 / 4))
    assert fresnel_transform(np.array(offset), np.array(chirp)) == pytest.approx(direct, abs=1e-6)


def test_tranche_sums_match_a_direct_inner_product():
    source, days = at_snr(replace(SOURCE, f_in=0.024), 30, 20), 20
    data = simulate([source], days, seed=3)
    cosine, sine = (
        simulate([replace(source, phase=phase)], days, noise=False).aet for phase in (0, np.pi / 4)
    )
    n = len(data.good)
    f = np.fft.rfftfreq(n, 5.0)
    taper = np.clip(np.minimum(np.arange(n), np.arange(n)[::-1]) / 400, 0, 1)
    band = (f > 0.02) & (f < 0.028)
    weight = np.sqrt(4 * 5.0 / n / SangriaNoise().psd(f[band]))
    d, *h = (np.fft.rfft(x * taper)[:, band] * weight for x in (data.aet, cosine, sine))
    direct = sum(np.vdot(y, d).real ** 2 / np.vdot(y, y).real for y in h)

    tranches = prepare(data, NoiseSettings("model")).finest
    template = source.template[None]
    assert ReferenceStatistic(tranches, 201).upsilon(template, 1) == pytest.approx(direct, rel=0.01)
    assert ReferenceStatistic(tranches).upsilon(template, 1) == pytest.approx(direct, rel=0.03)

    whitening = diagnose(data, NoiseSettings()).whitening
    spectrum = np.fft.rfft(whiten(data, whitening)) * 10 / np.sqrt(data.duration)
    bm25 = FrequencyDomainStatistic(spectrum, whitening.gain(f), data.duration, 0.1, data.orbits)
    assert bm25.upsilon(template, 1) == pytest.approx(direct, rel=0.1)


@pytest.mark.parametrize("seed", range(24))
def test_kernels_match_the_reference_across_the_space(device, seed):
    rng = np.random.default_rng(seed)
    corners = [(5, 0.001), (100, 0.001), (5, 0.09), (100, 0.0099), (95, 0.05), (7, 0.0298)]
    mass, f = (
        corners[seed] if seed < 6 else np.exp(rng.uniform(np.log([5, 1e-3]), np.log([99, 0.05])))
    )
    source = Source(
        "", mass, f, rng.uniform(0.1, 1), rng.uniform(0, 0.01), **random_orientation(rng)
    )
    tranches = empty_band(source, 730.5, 6 if f < 0.01 else 3)
    inject(tranches, source, 15)
    tile = Tile((0.99 * mass, 1.02 * mass), (0.999 * f, 1.002 * f))
    footprint = Footprint.box(*Region().bounds(tile))
    resident, template = Resident.of(device, tranches), source.template[None]
    for segments in (1, 50):
        expected = ReferenceStatistic(tranches).upsilon(template, segments)
        assert 0.96 * 15**2 < expected < 15**2
        for kernel in (Table.of, Table.with_blocks, FresnelStatistic):
            value = kernel(resident, footprint).upsilon(template, segments)
            assert value == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("build", supported_builds())
@pytest.mark.parametrize(("masses", "has_blocks"), [((55, 65), False), ((59.5, 60), True)])
def test_every_build_agrees_on_noise_whatever_the_batch(build, masses, has_blocks, rng):
    source = replace(SOURCE, chirp_mass=60, f_in=0.03)  # it merges after 75 days
    tranches = empty_band(source, 100).redrawn(rng)
    low, high = Region().bounds(Tile(masses, (0.0295, 0.031)))
    low[8], high[8] = -0.9, 0.9
    templates = rng.uniform(low, high, (531, 9))
    resident = Resident.of(CpuDevice(build), tranches)
    footprint = Footprint.box(low, high)
    assert bool(Table.with_blocks(resident, footprint).blocks) == has_blocks
    expected = ReferenceStatistic(tranches).upsilon(templates[-7:], 20)
    for kernel, tolerance in ((FresnelStatistic, 0.4), (Table.of, 1.2), (Table.with_blocks, 1.2)):
        statistic = kernel(resident, footprint)
        values = statistic.upsilon(templates, 20)[-7:]
        np.testing.assert_allclose(values, expected, atol=tolerance)
        np.testing.assert_array_equal(values[-1:], statistic.upsilon(templates[-1:], 20))


@pytest.mark.parametrize("segments", [7, 50, 150])
@pytest.mark.parametrize(("mass", "f_in"), [(10, 0.012), (45, 0.026)], ids=["stays", "merges"])
def test_blocks_leave_the_segments_where_they_are(any_device, mass, f_in, segments, rng):
    """The signal changes sign at each segment's end, so a tranche in the wrong one costs power."""
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in)
    tranches, template = empty_band(source, 200), source.template[None]
    tranches.gain[rng.random(len(tranches.gain)) < 0.15] = 0
    inject(tranches, source, 30)
    life = len(ReferenceStatistic(tranches).inner_products(source.template)[0])
    tranches.spectra[np.flatnonzero(segment_of(life, segments) % 2)] *= -1
    table = Table.with_blocks(Resident.of(any_device, tranches), Footprint.around(source.template))
    expected = ReferenceStatistic(tranches).upsilon(template, segments)
    assert table.blocks and len(table.blocks["block_rows"]) < life / 3 and expected > 0.96 * 900
    assert table.upsilon(template, segments) == pytest.approx(expected, rel=0.005)


@given(st.lists(st.integers(1, 90), min_size=1), st.integers(1, 12), st.integers(0, 3))
def test_blocks_fill_whole_stretches_between_knots(stretches, longest, more):
    knots = np.cumsum([0, *stretches])
    edges = blocks_between(knots, np.arange(0, knots[-1] + (more + 1) * longest, longest))
    assert edges[-1] in knots and np.isin(knots[knots <= edges[-1]], edges).all()
    assert ((np.diff(edges) >= 2) & (np.diff(edges) <= longest)).all()
    assert edges[-1] == knots[-1] or longest < 4 or min(stretches) < 2


@pytest.mark.parametrize(("mass", "f_in"), [(160, 0.0133), (219, 0.0174)])
def test_a_heavy_template_keeps_its_upsilon_beside_other_spins_and_mass_ratios(mass, f_in):
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in, mass_ratio=0.02, spin1=-1, spin2=-1)
    data = prepare(simulate([source], 160, noise=False), NoiseSettings("model"))
    templates = [source.template, replace(source, mass_ratio=1, spin1=1, spin2=1).template]
    expected = raysearch.upsilon(data, templates, kernel="fresnel")[0]
    assert raysearch.upsilon(data, templates)[0] == pytest.approx(expected, rel=0.005)


@pytest.fixture(scope="module")
def noise():
    return raysearch.simulate([], days=120, duty_cycle=0.85, seed=2)


@pytest.mark.parametrize("segments", [1, 50])
@pytest.mark.parametrize(
    "tile",
    [
        Tile((5, 50), (0.002, 0.003)),
        Tile((35, 40), (0.011, 0.012)),
        Tile((15, 20), (0.029, 0.030)),
        Tile((10, 15), (0.055, 0.056)),
    ],
    ids=["foreground", "plain", "null", "double null"],
)
def test_noise_is_chi_squared(noise, tile, segments, rng):
    templates = rng.uniform(*Region().bounds(tile), (2000, 9))
    values = raysearch.upsilon(noise, templates, segments)
    assert values.mean() == pytest.approx(2 * segments, rel=0.06 if segments == 1 else 0.025)
    assert stats.kstest(values, stats.chi2(2 * segments).cdf).statistic < 0.08


@pytest.mark.parametrize("segments", [1, 50])
def test_blocks_give_the_upsilon_of_tranches_in_noise_with_gaps(noise, segments, rng):
    templates = rng.uniform(*Region().bounds(Tile((15, 20), (0.029, 0.03)), False), (2000, 9))
    without = raysearch.upsilon(noise, templates[:500], segments)
    difference = raysearch.upsilon(noise, templates, segments)[:500] - without
    assert 0 < difference.std() < 0.04 * without.std()
    assert abs(difference.mean()) < 0.01 * without.std()


def test_the_papers_window_keeps_noise_normalised_and_loses_signal(rng):
    source = at_snr(SOURCE, 20, 30)
    settings = NoiseSettings("model"), TrancheSettings(tukey=0.1)
    templates = rng.uniform(*Region().bounds(Tile((5, 40), (0.016, 0.02))), (2000, 9))
    noise, signal = (prepare(simulate(s, 30, noise=not s), *settings) for s in ([], [source]))
    assert raysearch.upsilon(noise, templates, 20).mean() == pytest.approx(40, rel=0.025)
    assert raysearch.upsilon(signal, source.template) == pytest.approx(0.96 * 400, rel=0.01)


def test_empty_segments_add_zero(device, rng):
    tranches = empty_band(SOURCE, 10).redrawn(rng)
    tranches.gain[20:] = 0
    table = Table.of(Resident.of(device, tranches), Footprint.around(SOURCE.template))
    template = SOURCE.template[None]
    reference = ReferenceStatistic(tranches)
    for segments in (8, 500):
        assert table.upsilon(template, segments) == pytest.approx(
            reference.upsilon(template, segments), abs=0.5
        )
    assert table.maximised(template, 8)[0, 0] < 30
    tranches.gain[:] = 0
    table = Table.of(Resident.of(device, tranches), Footprint.around(SOURCE.template))
    assert table.upsilon(template, 8) == table.maximised(template, 8)[0, 0] == 0


def test_the_closed_form_finds_the_best_orientation(device, rng):
    tranches = empty_band(SOURCE, 200).redrawn(rng)
    inject(tranches, SOURCE, 12)
    table = Table.of(Resident.of(device, tranches), Footprint.around(SOURCE.template))
    trials = np.tile(SOURCE.template, (3000, 1))
    trials[:, 6:8] = rng.uniform(0, np.pi, (3000, 2))
    sums = table.maximised(trials[:1], 1)
    assert 0 <= sums[0, 0] + 0.01 - table.upsilon(trials, 1).max() < 0.3
    assert table.upsilon(oriented(trials[:1], sums), 1) == pytest.approx(sums[0, 0], rel=1e-3)


def test_blocks_keep_the_signal_and_subtraction_removes_it(device):
    tranches, template = empty_band(SOURCE, 400), SOURCE.template[None]
    inject(tranches, SOURCE, 100)
    table = Table.of(Resident.of(device, tranches), Footprint.around(SOURCE.template))
    edges = np.arange(0, 400 * DAY / tranches.length + 1, 25).astype(int)
    blocks = Table.of_blocks(table.resident, Footprint.around(SOURCE.template), edges, FINE)
    assert blocks.upsilon(template, 1) == pytest.approx(table.upsilon(template, 1), rel=0.01)
    subtract(tranches, signal_of(SOURCE.template))
    assert ReferenceStatistic(tranches).upsilon(template, 50) < 1e-3
