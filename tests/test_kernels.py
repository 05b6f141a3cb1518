"""Each of the search's kernels against its twin, in its CPU and its CUDA form."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import twins
from helpers import SOURCE, empty_band
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raysearch.device.cpu import CpuDevice
from raysearch.device.gpu import GpuDevice
from raysearch.inference.ridge import Ridge
from raysearch.search.chart import F_IN, NORTH, Chart, points_of
from raysearch.search.geometry import Geometry, Observation
from raysearch.search.peaks import peaks
from raysearch.search.stages import seeds
from raysearch.search.stages.lattice import Lattice
from raysearch.search.swarm import Rung, run_swarms
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import COARSE, FINE, FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.layout import lay_out
from raysearch.statistic.resident import Resident

TILES = st.builds(
    lambda mass, f: Tile((mass, 1.1 * mass), (f, 1.01 * f)),
    st.floats(5, 90),
    st.floats(0.001, 0.04),
)
SEEDS = st.integers(0, 999)


@pytest.fixture(
    scope="module", params=["cpu", "host", pytest.param("hardware", marks=pytest.mark.gpu)]
)
def any_device(request):
    if request.param == "host":
        return request.getfixturevalue("emulated")
    return CpuDevice() if request.param == "cpu" else GpuDevice()


@pytest.fixture(scope="module")
def year(any_device):
    return Resident.of(any_device, empty_band(replace(SOURCE, chirp_mass=5), 365))


def charts(resident, tile, free_angles=False):
    bounds = Region().bounds(tile)
    return Chart(resident, *bounds, free_angles), twins.Chart(
        resident.tranches, *bounds, free_angles
    )


def random_points(tile, seed, count):
    return points_of(np.random.default_rng(seed).uniform(*Region().bounds(tile), (count, 9)))


def frames_of(chart, points, segments):
    duration = chart.resident.tranches.duration
    return chart.device.download(chart.frames(chart.device.upload(points), segments, duration))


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


@given(TILES, SEEDS)
def test_the_chart_inverts(year, tile, seed):
    (chart, twin), bounds = charts(year, tile), Region().bounds(tile)
    templates = np.random.default_rng(seed).uniform(*bounds, (20, 9))
    found = year.device.download(chart.templates(points_of(templates)))
    np.testing.assert_allclose(found, twin.templates(points_of(templates)), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(found, templates, rtol=2e-6, atol=1e-9)


@given(TILES, SEEDS, st.sampled_from([1, 2, 3, 4, 7, 50]), st.booleans())
def test_frames_make_the_metric_a_unit_one(year, tile, seed, segments, free_angles):
    (chart, twin), points = charts(year, tile, free_angles), random_points(tile, seed, 2)
    for point, axes in zip(points, frames_of(chart, points, segments), strict=True):
        assert not np.triu(axes, 1).any() and not axes[:, : twin.first].any()
        steps = twin.metric_root(point, segments, year.tranches.duration) @ axes[:, twin.first :]
        np.testing.assert_allclose(steps.T @ steps, np.eye(NORTH - twin.first), atol=0.05)


@pytest.mark.parametrize("f_in", [0.005, 0.016, 0.024])
def test_the_ridge(year, f_in):
    tile, duration = Tile((35, 40), (f_in, 1.02 * f_in)), year.tranches.duration
    (chart, twin), point = charts(year, tile), random_points(tile, 1, 1)[0]
    found, expected = (each.along_ridge(point, duration, 40) for each in (chart, twin))
    times = twin.span(point, duration) * np.linspace(0, 0.85, 20)
    np.testing.assert_allclose(found[:, :6], expected[:, :6], atol=2e-3)
    np.testing.assert_allclose(
        *(twins.phases(twin.templates(p), times) for p in (found, expected)), rtol=0, atol=0.1
    )


def test_a_ridge_exists_where_the_chirp_is_lost_in_rounding(year):
    tile = Tile((0.15, 0.1501), (0.001, 0.02))
    chart = charts(year, tile)[0]
    for point in random_points(tile, 1, 100):
        assert np.isfinite(chart.along_ridge(point, year.tranches.length / 2, 4)).all()


@given(SEEDS, st.integers(1, 300), st.integers(1, 4), st.floats(0.1, 1e3))
def test_peaks(any_device, seed, count, dimensions, spread):
    rng = np.random.default_rng(seed)
    coordinates, values = rng.normal(0, spread, (count, dimensions)), rng.integers(9, size=count)
    entries = any_device.upload(np.column_stack([values, values, coordinates, np.arange(count)]))
    indices, found = peaks(entries, count, dimensions)
    expected = twins.peaks(coordinates, values)
    assert sorted(indices[:, 0]) == sorted(expected) and found.tolist() == values[expected].tolist()


def test_a_value_that_is_not_finite_is_an_error(any_device):
    with pytest.raises(FloatingPointError):
        peaks(any_device.upload([[1, 0, 0.0], [2, 0, np.nan]]), 2, 1)


@pytest.mark.parametrize(
    "rung",
    [
        Rung(4, 9, 16, 0.3, resamples=2, restarts=4),
        Rung(1, 9, 24, 30.0, resamples=1, iterations=3),
        Rung(12, 9, 16, 0.5, iterations=2, wide=True),
    ],
    ids=["near", "beyond the tile", "wide"],
)
def test_swarms(year, rung):
    device, tile = year.device, Tile((35, 40), (0.016, 0.0161))
    (chart, twin), origins = charts(year, tile, rung.iterations > 0), random_points(tile, 0, 9)
    origins[5:] = origins[4]
    low, high = Region().bounds(tile)

    def objective(t):
        assert (t >= low - 1e-7 * abs(low)).all() and (t <= high * (1 + 1e-7)).all()
        return (9 + np.sin(9 * (t - low)[..., :8] / (high - low)[:8]).sum(-1)).astype(np.float32)

    def measure(templates, _):
        return device.upload(objective(device.download(templates))[:, None].repeat(3, axis=1))

    points, values = run_swarms(chart, measure, year.tranches.duration, origins, rung, 2**40 + 7)
    axes = frames_of(chart, origins, rung.segments)
    expected = twins.run_swarms(twin, objective, origins, axes, rung, 2**40 + 7)
    np.testing.assert_allclose(values, expected[1], atol=2e-3)
    np.testing.assert_allclose(
        twin.templates(points), twin.templates(expected[0]), rtol=1e-3, atol=1e-4
    )


@pytest.fixture(params=[(30, 0.004, 12), (26, 0.0238, 30), (80, 0.04, 8)], ids=str)
def lattice(request, year):
    mass, f, segments = request.param
    tile = Tile((mass, 1.02 * mass), (f, 1.003 * f))
    return Lattice(year.device, Geometry(tile, Observation.of(year.tranches), segments, 0.22))


def test_rows_cross_the_cells_of_their_tracks(lattice):
    g, (lines, crossings) = lattice.geometry, lattice.layout
    row_line, row_shift, sky_line, sky_shift, origin = map(lattice.device.download, crossings)
    rise, rate = g.tracks(lattice.growth)
    for sky in (0, len(g.sky) // 2, -1):
        line = (row_line + sky_line[sky]).astype(int)
        cell = origin[line] + (row_shift + sky_shift[sky]).astype(int) - lines.starts[line]
        log_f = lattice.first_log_f[:, None] + rise + g.doppler[0] @ g.sky[sky]
        assert abs((np.log(lines.f.astype(float))[line] - log_f) / g.log_step + cell).max() < 0.6
        assert (
            abs((lines.growth[line] - rate - g.doppler[1] @ g.sky[sky]) / g.layer_steps).max()
            < 0.52
        )
        assert (lines.segment[line] == np.arange(len(g.times))).all() and cell.min() >= 0
        assert (cell + np.diff(lattice.row_starts)[:, None] <= np.diff(lines.starts)[line]).all()


@pytest.mark.parametrize("mean", [0, 40])
def test_seeds(year, lattice, mean, rng):
    """With a mean of 0, every score is the same."""
    g, size = lattice.geometry, lattice.row_starts[-1]
    scores = rng.poisson(mean, size), rng.integers(len(g.sky), size=size)
    best, best_sky = (year.device.upload(values, np.uint16) for values in scores)
    count = min(size // 8, 300)
    threshold = seeds.threshold_for(best, seeds.POINTS_PER_SEED * count)
    expected = twins.best_tracks(lattice, *scores, threshold, seeds.CLUSTER_RADIUS)
    tracks = seeds.best_tracks(lattice, best, best_sky, count)
    assert len(tracks) == count
    np.testing.assert_allclose(tracks, expected[:count], rtol=1e-13)

    chart, twin = charts(year, g.tile)
    points = seeds.matched_points(chart, g, tracks)
    expected = twins.matched_points(twin, g, tracks, len(g.times) // seeds.MATCHED_SEGMENTS)
    np.testing.assert_allclose(points, expected, rtol=1e-5)
    assert abs(points[:, F_IN] / expected[:, F_IN] - 1).max() < 0.02 * g.log_step


def test_seeds_that_the_sample_misses_are_not_lost(year, lattice, rng):
    scores = rng.integers(50, size=lattice.row_starts[-1])
    scores[1::2] += 100  # the sample for 120 seeds takes the others
    best, sky = year.device.upload(scores, np.uint16), year.device.zeros(len(scores), np.uint16)
    top = twins.best_tracks(lattice, scores, 0 * scores, scores.max(), 1e-9)[0]
    np.testing.assert_allclose(seeds.best_tracks(lattice, best, sky, 120)[0], top, rtol=1e-13)


@given(TILES, st.sampled_from([(1, FINE), (16, COARSE)]))
def test_a_tables_layout(year, tile, rows):
    footprint, edges = Footprint.box(*Region().bounds(tile)), year.tranche_edges()[:: rows[0]]
    found = lay_out(year, footprint, edges, rows[1])
    expected = twins.lay_out(footprint.corners, edges, year.tranches, rows[1])
    np.testing.assert_allclose(found["top_f"], expected["top_f"], rtol=1e-5)
    np.testing.assert_allclose(found["rate"], expected["rate"], rtol=2e-3)
    np.testing.assert_allclose(found["layers"], expected["layers"], rtol=5e-3, atol=1)
    # Rounding can move a track to the next layer, whose cells are sheared.
    np.testing.assert_allclose(found["cells"], expected["cells"], rtol=0.25, atol=16)
    assert np.median(abs(found["first"] - expected["first"]) / found["cells"]) < 0.01


def test_the_posteriors_ridge_keeps_the_phase(year, rng):
    ridge = Ridge(year, SOURCE.template)
    x = rng.uniform(
        [-3, -3, 0.2, 0, -0.9, 1.9, 0.5, -1, 0], [3, 3, 1, 0.01, 0.9, 2.1, 0.7, 1, 1], (30, 9)
    )
    templates, times = ridge.templates(x), ridge.nodes[:, 0]
    fit, *phases = twins.phases_at_lisa(
        np.vstack([SOURCE.template, templates]), SOURCE.template, times, year.tranches.orbits
    )
    np.testing.assert_allclose(ridge.misfit(x) * np.sqrt(len(times)), phases - fit, atol=0.01)
    projections = (phases - fit) @ ridge.nodes[:, 5:] @ np.linalg.inv(ridge.inverse.T)
    np.testing.assert_allclose(projections, x[:, :2], atol=0.01)


def test_threads_that_share_a_template_give_its_upsilon(gpu, device, rng, monkeypatch):
    source = replace(SOURCE, chirp_mass=60, f_in=0.03)  # it merges after 75 days
    tranches, bounds = (
        empty_band(source, 100).redrawn(rng),
        Region().bounds(Tile((55, 65), (0.0295, 0.031))),
    )
    tranches.gain[200:330] = 0
    templates, footprint = rng.uniform(*bounds, (5, 9)), Footprint.box(*bounds)

    def evaluators(on):
        resident = Resident.of(on, tranches)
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
