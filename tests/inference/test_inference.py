from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, at_snr, empty_band
from scipy import special, stats

import raysearch
from raysearch.families.source import Source
from raysearch.inference.diagnostics import diagnose_candidate
from raysearch.inference.false_alarm import Gumbel, PowerLaw, significance
from raysearch.inference.likelihood import Posterior
from raysearch.inference.posterior import posterior_near, sample
from raysearch.inference.sky import sky_map
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import find_candidates
from raysearch.search.jobs import tile_jobs
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tile_search import TileSearch
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.evenness import accumulates_unevenly
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

# Source: Υ₁ at 100% and 85% duty, then the paper's table: power law, Gumbel.
PAPER = {
    1: ((152.689, 120.053), "5.6e-07 8.7e-06", "9.2e-11 9.0e-08"),
    5: ((151.838, 127.600), "3.2e-08 4.9e-07", "8.8e-10 1.2e-07"),
    8: ((409.177, 333.062), "5.2e-10 4.4e-09", "8.9e-29 8.8e-23"),
    9: ((405.454, 351.564), "3.5e-13 2.7e-12", "6.0e-29 1.3e-24"),
    10: ((494.798, 419.837), "8.4e-18 1.5e-16", "4.1e-39 1.2e-32"),
}


@pytest.mark.parametrize("source", PAPER)
def test_the_papers_false_alarm_table(shared, source):
    maxima = np.loadtxt(shared / "yorsh" / f"background_source{source}.txt")[:, -1]
    values, *expected = PAPER[source]
    fits = PowerLaw.fit(maxima), Gumbel.fit(maxima)
    assert [" ".join(f"{fit.probability(v):.1e}" for v in values) for fit in fits] == expected


def test_significance_says_what_it_rests_on(rng):
    maxima = rng.gumbel(55, 4, 300)
    few = significance(100, maxima[:5])
    assert np.isnan([few.fap_gumbel, few.fap_power_law]).all()
    assert "needs 20" in few.fap_note
    loud = significance(100, maxima)
    assert "extrapolated" in loud.fap_note
    assert loud.fap_gumbel_low < np.exp(-45 / 4) < loud.fap_gumbel_high
    assert "extrapolated" not in significance(60, maxima).fap_note


def test_probabilities_are_uniform_on_fresh_noise(rng):
    def draw(*shape):
        return stats.chi2(4).isf(rng.exponential(size=shape) / 1e9)  # the loudest of 1e9 trials

    background, fresh = draw(2000), draw(300)
    for kind in (Gumbel, PowerLaw):
        assert stats.kstest(kind.fit(background).probability(fresh), "uniform").pvalue > 0.01


def test_bursts_fail_the_accumulation_test_and_signals_pass(rng):
    norm = rng.uniform(0.5, 2, 2000)
    noise = np.sqrt(norm) * rng.standard_normal((200, 4000)).view(complex)
    assert not any(accumulates_unevenly(n + 0.3j * norm, norm) for n in noise)
    assert accumulates_unevenly(noise[0] + 500.0 * (np.arange(2000) == 700), norm)


def flags_in(device, sources, region):
    data = raysearch.simulate(sources, days=180, seed=3)
    searcher = Searcher(device, data, region, LadderSettings(), 0)
    findings = find_candidates(
        tile_jobs(searcher),
        data,
        Selection(90, 90),
        searcher.run,
    )
    return {
        round(1e3 * c.fit.parameters.f_in, 1): diagnose_candidate(c, data, region).flags
        for c in findings.candidates
    }


def test_vetoes_flag_a_line_and_an_edge_but_not_a_source(device):
    line = at_snr(Source("line", 0.4, 0.0071, latitude=0.3, inclination=1), 40, 180)
    real, beyond = (
        at_snr(replace(SOURCE, chirp_mass=m, f_in=f), 25, 180)
        for m, f in ((40, 0.0076), (60.3, 0.008))
    )
    flags = flags_in(device, [line, real, beyond], Region((15, 60), (0.007, 0.0082)))
    assert set(flags) == {7.1, 7.6, 8.0}
    assert "galactic_binary" in flags[7.1] and flags[7.6] == [] and "boundary" in flags[8.0]


@pytest.fixture(scope="module")
def posterior(device):
    tranches = empty_band(SOURCE, 365).redrawn(np.random.default_rng(2))
    inject(tranches, SOURCE, 25)
    return Posterior(Resident.of(device, tranches), SOURCE.template, Region(), 1), tranches


def test_the_posterior_covers_the_truth_and_its_likelihood_is_accurate(posterior, rng):
    posterior, tranches = posterior
    samples, _ = sample(posterior, 1000, rng)
    truth = vars(SOURCE) | {"time_to_merger": SOURCE.binary.time_to_merger}
    for name in ("chirp_mass", "time_to_merger", "longitude", "latitude"):
        assert 0.005 < np.mean(samples[name] < truth[name]) < 0.995
    assert samples["chirp_mass"].std() < 0.02 and samples["longitude"].std() < 0.015

    templates = np.column_stack([samples[name] for name in (*raysearch.PARAMETERS, "spin")])[:12]
    snr = posterior.inner_products(templates)[1] / samples["distance"][:12]
    overlap = snr * np.sqrt(ReferenceStatistic(tranches, 61).upsilon(templates, 1))
    exact = np.log(special.i0e(overlap)) + overlap - snr**2 / 2
    assert np.std(posterior.log_likelihood(templates, samples["distance"][:12]) - exact) < 0.1


def test_a_spinning_merger_is_refitted(device, rng, monkeypatch):
    source = replace(SOURCE, chirp_mass=50, f_in=0.024, spin1=-0.8, spin2=-0.8)
    tranches = empty_band(source, 250)
    inject(tranches, source, 25)
    # With any mass ratio allowed, spins from -0.57 to -0.83 fit to within 0.2 in Υ.
    resident, region = Resident.of(device, tranches), Region(mass_ratio=(0.6, 1.0))
    with monkeypatch.context() as patch:  # as the first release searched
        patch.setattr("raysearch.search.tiles.MOST_SPIN", 0)
        search = TileSearch(resident, region, Tile((49, 51), (0.0239, 0.0241)), rng)
        plain = search.with_lattice(16, 400, LadderSettings()).template
    template = posterior_near(resident, plain, region, 1, rng).template
    assert template[8] == pytest.approx(-0.8, abs=0.2)
    before, after = ReferenceStatistic(tranches).upsilon(np.array([plain, template]), 1)
    assert after > 0.98 * 625 > before


@pytest.mark.parametrize(("f_in", "e", "width"), [(0.016, 0.07, 0.001), (0.0045, 0.0, 0.05)])
def test_the_posterior_measures_eccentricity(device, rng, f_in, e, width):
    source = replace(SOURCE, f_in=f_in, eccentricity=e)
    tranches = empty_band(source, 600)
    inject(tranches, source, 20)
    posterior = Posterior(Resident.of(device, tranches), source.template, Region(), 1)
    found = sample(posterior, 700, rng)[0]["eccentricity"]
    assert abs(np.median(found) - e) < width and width / 20 < found.std() < width
    if not e:  # the data say nothing, which leaves the prior
        assert np.mean(found > 0.01) == pytest.approx(1 / 6, abs=0.09)


def test_the_likelihood_knows_the_distance(device):
    source = at_snr(SOURCE, 20, 60)
    tranches = raysearch.simulate([source], days=60, noise=False).finest
    posterior = Posterior(Resident.of(device, tranches), source.template, Region(), 1)
    assert posterior.distance == pytest.approx(source.distance, rel=0.015)


def test_the_semi_coherent_posterior_is_wider(posterior, device, rng):
    wide = Posterior(Resident.of(device, posterior[1]), SOURCE.template, Region(), 25)
    samples, _ = sample(wide, 400, rng)
    assert "distance" not in samples and samples["longitude"].std() > 0.02


@pytest.mark.parametrize("width", [0.003, 0.1])
def test_sky_area_of_a_gaussian(width, rng):
    lon, lat = width * rng.standard_normal((2, 4000))
    expected = 2 * np.pi * np.log(10) * np.degrees(width) ** 2
    assert sky_map(lon % (2 * np.pi), lat).area() == pytest.approx(expected, rel=0.15)
