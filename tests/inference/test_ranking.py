"""The population, the odds, and the counts of noise that turn them into probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED, at_snr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import raysearch
from raysearch.conditioning.prepare import model_dataset
from raysearch.inference.census import SCATTERED, Census
from raysearch.inference.prior import PAPER_SPACE, PopulationSettings, Prior
from raysearch.inference.ranking import RANKS, Ranking
from raysearch.inference.rate import Listed, p_astro
from raysearch.inference.recovery import EVERY_PEAK
from raysearch.inference.selection_function import SelectionFunction
from raysearch.inference.tracks import Tracks
from raysearch.jobs.local import LocalRunner
from raysearch.physics import population
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.pipeline.config import CalibrationSettings, Config, DataSettings
from raysearch.pipeline.inputs import condition
from raysearch.pipeline.search import run_search
from raysearch.record.terminal import describe
from raysearch.search import tiles
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import Region, Tile
from raysearch.sensitivity.efficiency import effective_snr
from raysearch.sensitivity.injections import Injections
from raysearch.simulation.simulate import optimal_snr, simulate

DAYS = 60
REGION = Region((20, 50), (0.004, 0.03))


@pytest.fixture(scope="module")
def model():
    return replace(model_dataset(DAYS * DAY), noise_free=False)


@pytest.fixture(scope="module")
def plan(model):
    return make_plan(REGION, LadderSettings(), model)


def prior_of(name):
    return Prior(PopulationSettings(str(name)), DAYS * DAY)


@pytest.fixture(scope="module")
def ranking(model, plan):
    return Ranking(Census(plan.tiles, model, REGION, prior_of("gwtc3")), EVERY_PEAK)


def test_the_population_has_the_reference_counts_and_shares(monkeypatch):
    """The figures are those of ASTROPHYSICS.md, which were computed by other code."""

    def count(years, band=PAPER_SPACE.f_in):
        return Tile(PAPER_SPACE.chirp_mass, band).sources(years * YEAR, population.GWTC3)

    assert count(4.5, (1e-3, 3e-3)) == pytest.approx(0.42, abs=0.01)
    # The totals there are for one noise, so the longer data get the foreground of two years too.
    two_years = population.sensitivity(2 * YEAR)
    monkeypatch.setattr(population, "sensitivity", lambda _: two_years)
    monkeypatch.setattr(tiles, "_sources_in", tiles._sources_in.__wrapped__)  # without its cache
    assert (count(2), count(4.5)) == pytest.approx((9.2, 30), rel=0.05)
    for band, share in {(3, 5): 0.18, (7, 10): 0.23, (14, 20): 0.125, (20, 30): 0.05}.items():
        assert count(2, tuple(1e-3 * f for f in band)) / count(2) == pytest.approx(share, abs=0.025)


@pytest.mark.parametrize("f_in", [0.004, 0.0163, 0.06])
def test_tracks_have_the_waveforms_snr(model, f_in):
    source = replace(SOURCE, f_in=f_in, distance=1)
    quick = Tracks(source.template[None], model.tranches(f_in)).own_amplitudes
    slow = optimal_snr(source, DAYS * DAY, SangriaNoise(), AnalyticOrbits())
    assert np.linalg.norm(quick) == pytest.approx(slow, rel=0.05)


def test_the_preference_for_an_orientation_averages_to_one(model, rng):
    directions = rng.standard_normal((600, 4)).view(complex)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    tracks = Tracks(np.tile(SOURCE.template, (600, 1)), model.tranches(SOURCE.f_in))
    assert tracks.preference(directions).mean() == pytest.approx(1, abs=0.25)


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=8))
def test_a_louder_peak_ranks_higher_and_is_rarer(ranking, values):
    tile = next(p.tile for p in ranking.census.tiles if p.tile.contains(38, SOURCE.f_in))
    odds = ranking.log_odds([Fit(v, SOURCE.template) for v in sorted(values)], [tile] * len(values))
    fap, real = ranking.fap(odds), p_astro(odds, Listed(odds, 1.0))
    assert (np.diff([odds, -fap, real]) >= -1e-12).all()
    assert ((fap > 0) & (fap <= 1) & (real >= 0) & (real <= 1)).all()


def test_noise_and_sources_are_in_the_ratio_of_the_odds(model, plan):
    """So the noise, weighted by its odds, comes to the sources, whose number falls as SNR⁻³."""
    circular = next(planned for planned in plan.tiles if not planned.tile.eccentric)
    one = Ranking(census := Census([circular], model, REGION, prior_of("flat")), EVERY_PEAK)
    noise, middles = one.false_alarms(RANKS), (RANKS[1:] + RANKS[:-1]) / 2
    counts = np.array([1e-4, 1e-11])
    first, last = map(one.threshold, counts)
    weighted = (-np.diff(noise) * np.exp(middles))[(middles > first) & (middles < last)].sum()
    heights = np.arange(20.0, 200)
    above = 2 * np.exp(census.places[0].log_density(heights)).mean(axis=0)
    upsilon = np.interp(-np.log(counts), -np.log(above), heights)
    sources = -np.diff(census.sources * (64 / upsilon) ** 1.5)[0]
    assert weighted == pytest.approx(sources * np.exp(SCATTERED / upsilon.mean()), rel=0.2)
    assert one.false_alarms(first) == pytest.approx(1e-4, rel=0.01)


def test_many_sources_make_a_marginal_one_likelier(ranking):
    expected = SelectionFunction(ranking, -5).sources(ranking.census.prior.mixed)
    lists = (np.r_[-1.0, [50.0] * n] for n in (0, 20))
    alone, among = (p_astro(odds, Listed(odds, expected))[0] for odds in lists)
    assert alone < 0.5 < among


def test_injections_follow_the_population(ranking, plan):
    drawn = Injections(ranking.census, (0.05, 0.1), (0, 0.01), 0.9).draw(1, 9, 0, uniform=True)
    source, planned = drawn.source, drawn.planned
    assert planned.tile.eccentric and planned.tile.contains(source.chirp_mass, source.f_in)
    assert source.f_in < 0.01 and source.eccentricity > 0.05
    injections = Injections(ranking.census, (0, 0.01), (0, 0.1), 0.9)
    sources = [injections.draw(1, 9, index, uniform=False).source for index in range(80)]
    low = sum(
        n for n, p in zip(ranking.census.sources, plan.tiles, strict=True) if p.tile.f_in[1] < 0.011
    )
    edge = max(p.tile.f_in[1] for p in plan.tiles if p.tile.f_in[1] < 0.011)
    assert np.mean([s.f_in < edge for s in sources]) == pytest.approx(
        low / ranking.census.sources.sum(), abs=0.17
    )
    assert (
        np.mean([abs(np.cos(s.inclination)) for s in sources]) > 0.62
    )  # face on, they are seen further


def test_a_users_samples_move_the_prior_at_a_bounded_price(tmp_path, rng):
    heavy, detectable = tmp_path / "heavy.csv", tmp_path / "detectable.csv"
    masses = rng.normal(80, 3, (200, 2))
    np.savetxt(heavy, masses, delimiter=",", header="mass1,mass2", comments="")
    np.savetxt(detectable, masses * [1, 2e-4], delimiter=",", header="chirp_mass,f_in", comments="")
    places = np.array([70, 80, 10, 80]), np.array([0.016, 0.016, 0.016, 0.004]), np.full(4, 1e9)
    by_mass, by_both = prior_of(heavy), prior_of(detectable)
    assert by_mass.sources(*places)[0] > 20 * prior_of("gwtc3").sources(*places)[0]
    assert by_both.sources(*places).argmax() == 1 and not by_both.sources(*places)[2:].any()
    assert by_both.mixed(*places)[2] == pytest.approx(0.1 * prior_of("flat").sources(*places)[2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "not gwtc5, gwtc3, flat or a file"),
        ("chirp_mass\n30\n", "at least 10"),
        ("f_in,weight\n" + "0.01,1\n" * 10, "chirp_mass"),
        ("chirp_mass,f_in\n" + "30,12\n" * 10, "f_in"),
        ("chirp_mass,weight\n" + "30,-1\n" * 10, "negative"),
    ],
)
def test_bad_samples_are_refused(tmp_path, text, message):
    if text:
        (tmp_path / "samples.csv").write_text(text)
    with pytest.raises(raysearch.RaysearchError, match=message):
        prior_of(tmp_path / "samples.csv")


@given(st.lists(st.floats(0.01, 1), min_size=4, max_size=4))
def test_the_effective_snr_against_quadrature(shares):
    snrs = [6, 8, 9, 13]
    rows = [
        {"snr": s, "efficiency": e, "injections": 50} for s, e in zip(snrs, shares, strict=True)
    ]
    volume = integrate.quad(lambda s: 3 * s**-4 * np.interp(s, snrs, shares), 6, 13, points=snrs)[0]
    assert effective_snr(rows)[0] ** -3 == pytest.approx(volume + shares[-1] / 13**3)


def test_a_source_under_the_trigger_is_detected_and_time_reversal_removes_it():
    series = simulate([at_snr(SOURCE, 8.3, 10)], 10, seed=6)
    a, e, t = series.aet
    data = raysearch.from_arrays(series.dt * np.arange(len(a)), A=a, E=e, T=t)
    tile = (30, 50), (0.016, 0.017)
    results = raysearch.find_sources(data, *tile, realisations=0)
    found = results.candidates
    assert found["upsilon"][0] < 90 and found["fap_global"][0] < 1e-3 and found["p_astro"][0] > 0.5
    assert found["f_in"][0] == pytest.approx(SOURCE.f_in, rel=1e-3) and "1 detection" in repr(
        results
    )
    assert not len(
        raysearch.find_sources(data, *tile, trigger=90, settings=UNMEASURED).candidates["name"]
    )

    config = Config(
        data=DataSettings(time_reversed=True),
        tiles=Region(*tile),
        calibration=CalibrationSettings(24),
    )
    backwards = run_search(config, condition(config, series), LocalRunner(config.compute))
    assert "REVERSED in time: No detection" in describe(backwards) and not backwards.sources
    assert backwards.about["surrogate_searches"] == 0  # reversed again, the source would be back
    assert backwards.candidates["name"][0].startswith("reversed_")
    assert backwards.candidates["realisations"][0] == 0  # noise is given no background
    assert config.folder != replace(config, data=DataSettings()).folder
