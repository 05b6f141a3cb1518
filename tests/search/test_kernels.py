"""Each of the search's kernels against its twin, in its CPU and its CUDA form."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import twins
from helpers import SOURCE, empty_band
from hypothesis import given
from hypothesis import strategies as st
from strategies import TILES

from raysearch.families.template import chirp_of
from raysearch.inference.ridge import Ridge
from raysearch.physics.constants import DAY
from raysearch.physics.orbits import centre
from raysearch.search import peaks
from raysearch.search.chart import CHI, F_IN, FDOT, NORTH, Chart, X, points_of
from raysearch.search.climb import Climb, run_climb
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.peaks import SAME_PEAK, Entries, copies, ranked
from raysearch.search.stages import lattice_reference, seeds
from raysearch.search.stages.lattice import Lattice
from raysearch.search.swarm import Rung, run_swarms
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

SEEDS = st.integers(0, 999)


def charts(resident, tile, free_angles=False):
    bounds = Region().bounds(tile)
    return Chart(resident, *bounds, free_angles), twins.Chart(
        resident.tranches, *bounds, free_angles
    )


def random_points(tile, seed, count):
    templates = np.random.default_rng(seed).uniform(*Region().bounds(tile), (count, 9))
    return points_of(templates, 365 * DAY)


def frames_of(chart, points, segments):
    duration = chart.resident.tranches.duration
    return chart.device.download(chart.frames(chart.device.upload(points), segments, duration))


@given(TILES, SEEDS)
def test_the_chart_inverts(year, tile, seed):
    (chart, twin), bounds = charts(year, tile), Region().bounds(tile)
    templates = np.random.default_rng(seed).uniform(*bounds, (20, 9))
    points = points_of(templates, chart.duration)
    found = year.device.download(chart.templates(year.device.upload(points)))
    assert (
        np.diff([twin.fdot_range(points)[0], points[:, FDOT], twin.fdot_range(points)[1]], axis=0)
        > 0
    ).all()
    np.testing.assert_allclose(found, twin.templates(points), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(found, templates, rtol=2e-6, atol=1e-9)


@given(TILES, SEEDS, st.sampled_from([1, 2, 3, 4, 7, 50]), st.booleans())
def test_frames_make_the_metric_a_unit_one(year, tile, seed, segments, free_angles):
    (chart, twin), points = charts(year, tile, free_angles), random_points(tile, seed, 2)
    for point, axes in zip(points, frames_of(chart, points, segments), strict=True):
        assert not np.triu(axes, 1).any() and not axes[:, : twin.first].any()
        steps = twin.metric_root(point, segments, year.tranches.duration) @ axes[:, twin.first :]
        np.testing.assert_allclose(steps.T @ steps, np.eye(NORTH - twin.first), atol=0.05)


@given(SEEDS, st.integers(1, 600), st.floats(0.1, 1e3), st.integers(1, 700))
def test_peaks(year, seed, count, spread, keep):
    rng = np.random.default_rng(seed)
    points = rng.normal(0, spread, (count, 10)) * (F_IN - np.arange(10) < 1 + seed % 4)
    points[:, NORTH] = 1
    values = rng.integers(-9, 9, size=count) * 10.0 ** (seed % 5)
    rows = np.column_stack([values, np.full((count, 10), np.nan), points])
    found = Entries(*map(year.device.upload, (rows, np.zeros((1, 10)), np.eye(9) / SAME_PEAK)))
    with mock.patch.object(peaks, "FOR_ONE_TEAM", 2048 if seed % 2 else 0):
        best = found.peaks(charts(year, Tile((35, 40), (0.016, 0.0161)), True)[0], keep)
    kept, kept_values = map(year.device.download, best)
    order = np.lexsort(-points.T)  # of equal values, the later in a dictionary is the better
    expected = np.resize(order[twins.peaks(points[order], values[order])], keep)
    assert kept.tolist() == points[expected].tolist()
    assert kept_values.tolist() == values[expected].tolist()


@pytest.mark.parametrize("count", [1, 33, 2048, 2049, 5000])
def test_points_are_ranked_by_one_team_or_many(any_device, count, rng):
    values = rng.permutation(np.geomspace(0.5, 5000, count)).astype(np.float32)
    points = rng.random((count, 10))
    best = ranked(any_device.upload(points), any_device.upload(values[:, None]), 700)
    expected = np.resize(np.argsort(-values), 700)
    np.testing.assert_array_equal(any_device.download(best.points), points[expected])
    np.testing.assert_array_equal(any_device.download(best.values), values[expected])


def test_a_value_that_is_not_finite_is_an_error(any_device):
    values = any_device.upload([[1], [np.nan], [9000]], np.float32)
    with pytest.raises(FloatingPointError):
        assert ranked(any_device.upload(np.eye(3, 10)), values, 2).best


@pytest.mark.parametrize("segments", [1, 8])
@pytest.mark.parametrize(
    ("mass", "f_in", "e"), [(30, 0.008, 0), (40, 0.03, 0.005), (60, 0.015, 0.06)], ids=str
)
def test_a_climb_reaches_the_peak_and_knows_its_height(any_device, mass, f_in, e, segments, rng):
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in, eccentricity=e, spin1=0.3, spin2=0.3)
    tranches = empty_band(source, 365)
    inject(tranches, source, 10)
    tile = Tile((0.999 * mass, 1.02 * mass), (0.99 * f_in, 1.01 * f_in), e > 0.01)
    (chart, twin), upload = charts(Resident.of(any_device, tranches), tile), any_device.upload
    optimiser, truth = Optimiser(chart, rng), points_of(source.template[None], chart.duration)
    table = optimiser.table_near(source.template)
    steps = np.pad(rng.normal(0, 0.25, (1, 8, NORTH - X)), ((0, 0), (0, 0), (X, 0)))
    starts = twin.place(truth, frames_of(chart, truth, segments), steps)[0]
    before = table.maximised(twin.templates(starts), segments)[:, 0]
    found = optimiser.run(table, upload(starts[before < 90]), [Climb(segments, 8, 1, 0)])
    templates = twin.templates(any_device.download(found.points))
    estimates = any_device.download(found.values)
    true = table.maximised(templates, segments)[:, 0]
    assert (
        true[0] > 97
        and (templates >= twin.low - 1e-6).all()
        and (templates <= twin.high + 1e-6).all()
    )
    np.testing.assert_allclose(estimates + 2 * segments, true, atol=2 + segments)


@pytest.mark.parametrize(
    "rung",
    [
        Rung(4, 9, 16, 0.3, resamples=2),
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

    found = run_swarms(chart, chart, device.upload(origins), rung, 2**40 + 7, measure)
    axes = frames_of(chart, origins, rung.segments)
    expected = twins.run_swarms(twin, objective, origins, axes, rung, 2**40 + 7)
    points, values = map(device.download, found.peaks(chart, len(expected[1])))
    np.testing.assert_allclose(values, expected[1], atol=2e-3)
    np.testing.assert_allclose(
        twin.templates(points), twin.templates(expected[0]), rtol=1e-3, atol=1e-4
    )


def test_one_launch_for_a_move_gives_what_two_do(any_device, rng):
    tranches, tile = empty_band(SOURCE, 30).redrawn(rng), Tile((37, 39), (0.01628, 0.01632))
    chart = charts(Resident.of(any_device, tranches), tile)[0]
    table = Table.of(chart.resident, Footprint.box(*chart.bounds))
    origins = any_device.upload(points_of(rng.uniform(*chart.bounds, (3, 9)), chart.duration))
    one, two = (
        run_swarms(chart, table, origins, Rung(2, 3, 20, 0.3, 1, 2), 7, measure).peaks(chart, 3)
        for measure in (None, table.measure_maximised)
    )
    for found, expected in zip(one, two, strict=True):
        np.testing.assert_allclose(*map(any_device.download, (found, expected)), rtol=1e-5)


@pytest.mark.parametrize(
    ("segments", "starts"), [(1, 1), (1, 16), (3, 13), (7, 5), (50, 2), (2, 40)]
)
def test_a_team_climbs_as_one_thread_does(gpu, device, segments, starts, rng):
    tranches = empty_band(SOURCE, 60).redrawn(rng)
    inject(tranches, SOURCE, 12)
    tile, found = Tile((37, 39), (0.01628, 0.01632)), []
    for on in (gpu, device):
        chart, twin = charts(Resident.of(on, tranches), tile)
        truth = points_of(SOURCE.template[None], chart.duration)
        if not found:
            steps = np.pad(rng.normal(0, 0.3, (1, 9, NORTH - X)), ((0, 0), (0, 0), (X, 0)))
            origins = twin.place(truth, frames_of(chart, truth, segments), steps)[0]
        table = Optimiser(chart, rng).table_near(SOURCE.template)
        climbed = run_climb(chart, table, on.upload(origins), Climb(segments, 9, starts, 0.7), 3)
        found.append(on.download(climbed.peaks(chart, 1).values))
        found.append(on.download(climbed.entries)[:, 0])
    np.testing.assert_allclose(found[1], found[3], atol=0.5)
    assert found[0] == found[1].max() > 100


@pytest.fixture(
    params=[
        (30, 0.004, 12, False),
        (26, 0.0238, 30, False),
        (80, 0.04, 8, False),
        (45, 0.015, 40, True),
    ],
    ids=str,
)
def lattice(request, year):
    mass, f, segments, eccentric = request.param
    tile = Tile((mass, 1.01 * mass), (f, 1.001 * f), eccentric)
    geometry = Geometry(tile, Observation.of(year.tranches), segments, 0.22)
    return Lattice(charts(year, tile)[0], geometry)


def test_points_cross_the_cells_of_their_templates(year, lattice, rng):
    """Through both steps of the sum, with no more mismatch than the roundings' shares."""
    g, rows, lines = lattice.geometry, lattice.crossings, lattice_reference.map_lines(lattice)
    starts = np.append(year.device.download(rows.of_groups["starts"]), rows.group_cells)
    cells, origins = lattice_reference.group_cells(lattice), lattice_reference.map_origins(lattice)
    position, velocity = (part[:, :2] for part in centre(year.tranches.orbits, g.times))
    losses = []
    for row, variant in rng.integers(cells.shape[:2], size=(12, 2)):
        point, crossed = np.diff(rows.row_starts)[row] // 2, []
        for cell in cells[row, variant] % rows.group_cells:
            slope = np.searchsorted(starts, cell, side="right") - 1
            length = np.diff(starts)[slope] // rows.n_curves
            curve, offset = divmod(cell - starts[slope], length)
            assert offset + np.diff(rows.row_starts)[row] <= length
            crossed += list(origins[slope][curve] + offset + point)
        line = np.searchsorted(lines.line_starts, crossed, side="right") - 1
        assert (lines.line_segment[line] == np.arange(len(g.times))).all()
        log_f = (
            np.log(lines.line_f[line].astype(float))
            + (crossed - lines.line_starts[line]) * g.log_step
        )
        f, sky = np.exp(rows.first_log_f[row] + point * g.log_step), g.sky[variant % len(g.sky)]
        own = [0, 0, *g.bends[variant // len(g.sky) % g.n_bends], *sky, f * rows.growth[row], f, 1]
        binary = chirp_of(charts(year, g.tile)[1].templates(np.array(own)))
        track = binary.track(g.times + (position - [g.clock.real, g.clock.imag]) @ sky)
        losses.append(g.weights @ (np.log(track.f) + velocity @ sky - log_f) ** 2)
        assert np.std((lines.line_growth[line] - track.fdot / track.f) / g.layer_steps) < 0.6
    assert np.mean(losses) < 0.12


def test_sums_and_seeds(year, lattice, rng):
    g, device = lattice.geometry, year.device
    size = g.n_helicities * lattice.crossings.map_cells
    maps = (
        (lattice.weights.sum(axis=1).mean() * rng.exponential(2, size))
        .clip(0, 126)
        .astype(np.uint8)
    )
    scale = lattice.scale(device.upload(maps))
    scores = lattice.sweep(device.upload(maps), *scale)
    expected = lattice_reference.sweep(lattice, maps, *scale)
    for found, wanted in zip(scores, expected, strict=True):
        np.testing.assert_array_equal(device.download(found), wanted)
    threshold = seeds.threshold_for(scores.best, seeds.POINTS_PER_SEED * 60)
    tracks = twins.best_points(lattice, expected, threshold, seeds.CLUSTER_RADIUS)
    points = device.download(copies(seeds.best_points(lattice, scores, 60), 1))
    assert len(points) == 2 * len(tracks) > 20 and points[:, NORTH].sum() == 0
    f = np.exp(tracks[:, 0] - tracks[:, 1] * (tracks[:, 3:] @ [g.clock.real, g.clock.imag]))
    low, high = Region().bounds(g.tile)
    np.testing.assert_allclose(
        np.sort(points[::2, F_IN]), np.sort(f.clip(low[1], high[1])), rtol=1e-12
    )
    np.testing.assert_allclose(np.sort(points[::2, X]), np.sort(tracks[:, 3]))
    bends = g.bends[np.rint(tracks[:, 2] * len(g.bends)).astype(int)]
    np.testing.assert_allclose(np.sort(points[::2, CHI]), np.sort(bends[:, 0]))


def test_equal_scores_still_give_seeds(lattice):
    size = lattice.geometry.n_helicities * lattice.crossings.map_cells
    maps = lattice.device.zeros(size, np.uint8)
    assert 20 < len(seeds.best_points(lattice, lattice.scores(maps), 60)) < 200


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
