from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr, empty_band

import raysearch
from raysearch.common import ConfigError
from raysearch.conditioning.prepare import model_dataset
from raysearch.device.cpu import CpuDevice, supported_builds
from raysearch.families.template import chirp_of
from raysearch.inference.scoring import is_same
from raysearch.physics.constants import DAY
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import find_candidates
from raysearch.search.budget import Costs
from raysearch.search.chart import NORTH, Chart, X, points_of
from raysearch.search.effort import plan_tile
from raysearch.search.geometry import Geometry
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.observation import Observation
from raysearch.search.plan import make_plan
from raysearch.search.searcher import Searcher
from raysearch.search.selfcheck import check_device
from raysearch.search.stages import lattice_reference
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.seeds import best_points
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile, paper_grid
from raysearch.statistic.compiled import FINE, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

SHORT = model_dataset(60 * DAY)


def test_the_papers_grid_is_the_released_one(shared):
    tiles = paper_grid(Region())
    assert (len(tiles), sum(tile.f_in[0] < 0.01 for tile in tiles)) == (2680, 1602)
    released = np.loadtxt(shared / "yorsh" / "tile_maxima_high_f.txt")
    cells = {(int(row[0] // 5), int(row[4] * 1000)) for row in released}
    own = {
        (round(t.chirp_mass[0] / 5), round(t.f_in[0] * 1000)) for t in tiles if t.f_in[0] >= 0.01
    }
    assert len(own - cells) <= 2  # a released maximum can sit on its tile's edge


@pytest.mark.parametrize("grid", ["adaptive", "regular"])
def test_a_plan_covers_the_region_once(grid, rng):
    region = Region(
        (62.0, 99.0), (0.0097, 0.09), grid=grid, chirp_mass_step=20, f_in_steps=(1e-4, 0.01)
    )
    plan = make_plan(region, LadderSettings(), SHORT)
    tiles = [planned.tile for planned in plan.tiles] + list(plan.left_out)
    for mass, f in np.exp(rng.uniform(np.log([62, 0.0097]), np.log([99, 0.09]), (300, 2))):
        kinds = sorted(tile.eccentric for tile in tiles if tile.contains(mass, f))
        assert (
            kinds == [False, True] or Tile((mass, mass), (f, f)).times_in_band(0.1).max() < 4 * DAY
        )
        assert kinds.count(False) == 1
    assert plan.left_out and all(t.times_in_band(0.1).max() < 4 * DAY for t in plan.left_out)
    assert np.all(np.diff([planned.seconds for planned in plan.tiles]) < 1e-5)


def test_depth_buys_longer_segments_and_hard_regions_get_shorter():
    def segments(tile, depth):
        return plan_tile(
            tile, Observation(5840, 10_800.0, 0.1, AnalyticOrbits()), LadderSettings(depth=depth)
        ).segments

    light, heavy = Tile((6, 7), (0.03, 0.031)), Tile((30, 35), (0.004, 0.0045))
    assert segments(heavy, 1) < segments(light, 10) < segments(light, 1)


def test_oversized_searches_are_refused():
    with pytest.raises(ConfigError, match="limit"):
        make_plan(Region(grid="regular", f_in_steps=(1e-7, 1e-6)), LadderSettings(), SHORT)
    with pytest.raises(ConfigError, match="nothing to search"):
        make_plan(Region((95, 100), (0.09, 0.1)), LadderSettings(), SHORT)


def test_a_step_in_a_frame_costs_its_mismatch(device):
    tranches = empty_band(SOURCE, 730)
    inject(tranches, SOURCE, 10)
    chart = Chart(Resident.of(device, tranches), *Region().bounds(Tile((35, 40), (0.016, 0.017))))
    origin = points_of(SOURCE.template[None], tranches.duration)
    for segments in (1, 12):
        axes = device.download(chart.frames(device.upload(origin), segments, tranches.duration))[0]
        templates = device.download(
            chart.templates(device.upload(origin + 0.25 * np.pad(axes, (0, 1)).T[X:NORTH]))
        )
        loss = 1 - ReferenceStatistic(tranches).upsilon(templates, segments) / 99.3
        # The metric takes the SNR as spread evenly over time, which it is only roughly.
        np.testing.assert_allclose(loss, 0.25**2, rtol=0.55)


def lattice_and_blocks(device, tranches, tile, segments):
    chart = Chart(Resident.of(device, tranches), *Region().bounds(tile))
    lattice = Lattice(chart, Geometry(tile, Observation.of(tranches), segments, 0.22))
    footprint, edges = Footprint.box(*chart.bounds), lattice.geometry.block_edges
    return lattice, Table.of_blocks(chart.resident, footprint, edges, FINE)


@pytest.mark.parametrize("build", supported_builds())
def test_the_lattice_matches_its_twin(build, rng):
    device, tile = CpuDevice(build), Tile((37.9, 38.1), (0.01628, 0.01632))
    check_device(device)
    tranches = empty_band(SOURCE, 365).redrawn(rng)
    tranches.gain[200:400] = 0
    lattice, blocks = lattice_and_blocks(device, tranches, tile, 22)
    on_device = lattice.maps(blocks)
    maps, lines = device.download(on_device), lattice_reference.map_lines(lattice)
    middles = (lines.line_starts[1:] + lines.line_starts[:-1])[np.diff(lines.line_starts) > 0] // 2
    cells = rng.choice(middles, 40) + np.arange(40) % 4
    cells[::3] += lattice.crossings.map_cells  # of the other helicity
    expected = lattice_reference.map_cells(lattice, tranches, cells)
    assert np.std(maps[cells] - expected) < 0.3 * expected.std()
    scale = lattice.scale(on_device)
    found = map(device.download, lattice.sweep(on_device, *scale))
    np.testing.assert_array_equal(
        np.concatenate([*found]), np.concatenate(lattice_reference.sweep(lattice, maps, *scale))
    )


@pytest.mark.parametrize(
    ("mass", "f_in", "e", "segments"),
    [
        (7, 0.028, 0, 45),
        (26, 0.0238, 0.008, 45),
        (30, 0.005, 0, 12),
        (80, 0.04, 0, 8),
        (30, 0.015, 0.09, 50),
    ],
)
def test_a_weak_source_is_found_in_two_years(device, mass, f_in, e, segments, rng):
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in, eccentricity=e, spin1=0.4)
    tranches = empty_band(source, 730).redrawn(rng)
    inject(tranches, source, 14)
    tile = Tile((0.98 * mass, 1.01 * mass), (0.999 * f_in, 1.004 * f_in), e > 0.01)
    search = TileSearch(Resident.of(device, tranches), Region(), tile, rng)
    fit = search.with_lattice(segments, 500, LadderSettings())
    assert is_same(chirp_of(fit.template), source, tranches.duration, tranches.f_max)
    assert fit.upsilon > 0.7 * 14**2 and abs(fit.parameters.eccentricity - e) < 0.011


@pytest.mark.parametrize("snr", [11, 300])
@pytest.mark.parametrize(("mass", "f_in", "segments"), [(52, 0.032, 8), (38, 0.022, 30)])
def test_a_fast_chirps_seed_lies_on_its_track(device, mass, f_in, segments, snr):
    source = replace(SOURCE, chirp_mass=mass, f_in=f_in, eccentricity=0.009)
    tranches = empty_band(source, 400)
    inject(tranches, source, snr)
    tile = Tile((0.99 * mass, 1.01 * mass), (0.999 * f_in, 1.002 * f_in))
    lattice, blocks = lattice_and_blocks(device, tranches, tile, segments)
    points = best_points(lattice, lattice.scores(lattice.maps(blocks)), 10 if snr < 20 else 400)
    seeds = device.download(lattice.crossings.chart.templates(points))
    values = blocks.maximised(np.vstack([source.template, seeds]), segments)[:, 0]
    assert values[1:].max() > 0.6 * values[0]


@pytest.mark.parametrize("spin", [-0.9, 0, 0.9])
def test_a_mergers_spin_is_fitted_if_it_has_one(device, spin, rng):
    source = replace(SOURCE, chirp_mass=60, f_in=0.02, mass_ratio=0.3, spin1=spin, spin2=spin)
    tranches = empty_band(source, 300)
    inject(tranches, source, 40)
    search = TileSearch(
        Resident.of(device, tranches), Region(), Tile((59, 61), (0.0199, 0.0201)), rng
    )
    fit = search.with_lattice(16, 400, LadderSettings())
    assert fit.upsilon > 0.98 * 40**2 and np.sign(fit.parameters.spin) == np.sign(spin)


@pytest.mark.parametrize("e", [0, 0.08])
def test_a_source_is_listed_once_and_as_eccentric_only_if_it_is(e, rng):
    data = model_dataset(365 * DAY)
    noisy = data.tranches(SOURCE.f_in).band(0.015, 0.02).redrawn(rng)
    inject(noisy, replace(SOURCE, eccentricity=e), 25)
    data = replace(data, by_length={noisy.length: noisy}, noise_free=False)
    (fit,) = raysearch.search_tile(data, (37, 39), (0.0162, 0.0164))
    assert abs(fit["eccentricity"] - e) < 0.0101 and fit["upsilon"] > 0.8 * 25**2


def test_a_costly_tile_of_free_chirps_does_not_grow_when_it_is_divided():
    region, data = Region((19.71521, 27.78173), (0.01467799, 0.01778279)), model_dataset(1644 * DAY)
    for depth in (2, 4):
        plan = make_plan(region, LadderSettings(depth=depth), data)
        assert sum(planned.seconds for planned in plan.chirp_tiles) < 0.1 * plan.seconds


def test_a_budget_sets_the_depth():
    region = Region((20, 30), (0.02, 0.024))
    costs = Costs(region, LadderSettings(), year := model_dataset(365 * DAY))
    for minutes in (0.2, 0.7):
        depth = costs.depth_for(minutes, speed=2)
        seconds = make_plan(region, LadderSettings(depth=depth), year).seconds
        assert seconds / 2 / 60 == pytest.approx(minutes, rel=0.3)
    with pytest.raises(ConfigError, match="too little"):
        costs.depth_for(0.001, speed=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_mergers_fit_does_not_stay_on_a_side_lobe(device, seed):
    source = replace(SOURCE, f_in=0.036, mass_ratio=0.4, spin1=0.1)  # has one at Υ₁ = 299
    tranches = empty_band(source, 240)
    inject(tranches, source, 20)
    tile = Tile((0.99 * 38, 1.01 * 38), (0.999 * 0.036, 1.002 * 0.036))
    rng = np.random.default_rng(seed)
    search = TileSearch(Resident.of(device, tranches), Region(), tile, rng)
    assert search.with_lattice(12, 100, LadderSettings()).upsilon > 0.98 * 20**2


def test_two_sources_are_listed_once_each_however_loud():
    loud = at_snr(SOURCE, 150, 120)
    faint = at_snr(replace(SOURCE, chirp_mass=36, f_in=0.01633, longitude=5), 14, 120)
    data = raysearch.simulate([loud, faint], days=120, seed=1)
    fits = raysearch.search_tile(data, (35, 40), (0.016, 0.017))
    assert [fit["f_in"] for fit in fits] == pytest.approx([loud.f_in, faint.f_in], rel=1e-4)


@pytest.fixture(scope="module")
def month():
    return raysearch.simulate(
        [at_snr(replace(SOURCE, f_in=0.01), 15, 30), at_snr(SOURCE, 15, 30)], days=30
    )


def test_a_source_on_an_edge_is_found_once(month):
    (fit,) = raysearch.search_tile(month, (30, 45), (0.0098, 0.0102))  # tiles meet at 10 mHz
    assert fit["f_in"] == pytest.approx(0.01, rel=2e-4)


def job_and_searcher(device, data):
    ladder = LadderSettings()
    planned = plan_tile(Tile((35.0, 40.0), (0.016, 0.017)), Observation.of(data.finest), ladder)
    return TileJob(planned), Searcher(device, data, Region(), ladder, 0)


@pytest.mark.parametrize("scarce", ["upsilon_maximised", "power_maps"])
def test_running_out_of_memory_shrinks_the_work(month, scarce):
    class Small(CpuDevice):
        limit, refused = None, 0

        def launch(self, kernel, n, **arguments):
            if kernel == scarce:
                self.limit = self.limit or 0.7 * n
                if n > self.limit:
                    self.refused += 1
                    raise MemoryError
            super().launch(kernel, n, **arguments)

    job, searcher = job_and_searcher(Small(), month)
    expected = job.run(replace(searcher, device=CpuDevice(), _resident={}))["upsilon"]
    assert job.run(searcher)["upsilon"] == pytest.approx(expected, rel=0.01)
    assert searcher.device.refused and expected > 150


def test_a_fit_to_short_data_is_carried_on(device):
    source = at_snr(SOURCE, 25, 240)
    short, long = (raysearch.simulate([source], days=days) for days in (40, 240))
    job, searcher = job_and_searcher(device, short)
    early = np.array(job.run(searcher)["template"])
    late = FollowJob(job.planned, early, short.duration).run(job_and_searcher(device, long)[1])
    at_truth = raysearch.upsilon(long, source.template)
    assert raysearch.upsilon(long, early) < 0.9 * at_truth and late["upsilon"] > at_truth - 1


def test_a_candidate_keeps_none_of_a_louder_sources_power(device):
    loud = at_snr(SOURCE, 60, 60)
    faint = at_snr(replace(SOURCE, chirp_mass=36, f_in=0.016302, longitude=5, phase=0), 9, 60)
    data = raysearch.simulate([loud, faint], days=60, noise=False, psd="model")
    templates = np.array([loud.template, faint.template])
    values = raysearch.upsilon(data, templates)
    assert values[1] > 100  # where its own is 9²
    planned = job_and_searcher(device, data)[0].planned
    jobs = [FollowJob(planned, template, 0) for template in templates]
    records = {
        job.key: {"upsilon": value, "template": job.template}
        for job, value in zip(jobs, values, strict=True)
    }

    def listed(trigger):
        findings = find_candidates(jobs, data, Selection(trigger, trigger), lambda *_: records)
        return [candidate.fit.upsilon for candidate in findings.candidates]

    assert listed(70) == pytest.approx([60**2, 9**2], rel=0.05)
    assert listed(90) == pytest.approx([60**2], rel=0.05)
