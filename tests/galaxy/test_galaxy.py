from dataclasses import replace

import h5py
import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED, at_snr, ldc_table, read_csv, resampled, run, write_h5
from hypothesis import given
from hypothesis import strategies as st

import raysearch
from raysearch.common import RaysearchError
from raysearch.conditioning.prepare import prepare
from raysearch.conditioning.weighting import NoiseSettings, weigh
from raysearch.conditioning.whitening import model_whitening
from raysearch.device.cpu import HOST
from raysearch.families.source import Source
from raysearch.formats.galactic import read_galaxy
from raysearch.galaxy.clean import NEW, Cleaning, Terms
from raysearch.galaxy.leftovers import are_sound, leftovers, weighted_away
from raysearch.galaxy.lines import NO_LINES, Span
from raysearch.galaxy.residual import Residual
from raysearch.galaxy.rounds import _edges
from raysearch.galaxy.subtract import GalaxySettings, seeds_from
from raysearch.galaxy.table import described
from raysearch.jobs.journal import memory_journal
from raysearch.jobs.local import LocalRunner
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import DAY, YEAR
from raysearch.physics.newtonian import newtonian_fdot, strain_amplitude
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import direction_of, ecliptic_angles
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import condition
from raysearch.pipeline.releases import stored_lines
from raysearch.search.tiles import Region
from raysearch.simulation.gaps import GapSettings, inject_gaps
from raysearch.simulation.simulate import random_orientation, simulate

DAYS = 180
CADENCE = 20.0  # s: enough below 10 mHz, and far quicker to weight than the simulator's 5 s
HOLE = at_snr(replace(SOURCE, f_in=0.0072), 25, DAYS)
TILE = (34, 42), (0.0071, 0.0073)


def conditioned(series, journal=None, subtract="auto", catalogue=None, tiles=TILE, **groups):
    galaxy = GalaxySettings(subtract, catalogue)
    config = Config(tiles=Region(*tiles), galaxy=galaxy, **groups)
    runner, (low, high) = LocalRunner(ComputeSettings("cpu", workers=1)), tiles[1]
    return condition(config, series, journal, runner, band=(0.87 * low, 1.15 * high))


@pytest.fixture(scope="module")
def fine_crowd():
    """Lines across the track of HOLE, two of which overlap; the data with them, and without."""
    rng = np.random.default_rng(5)
    places = np.r_[np.linspace(0.00715, 0.0073, 13), 0.0072255]
    lines = [Source("line", 0.5, f, **random_orientation(rng)) for f in np.sort(places)]
    lines = [at_snr(line, np.exp(rng.uniform(3.4, 6)), DAYS) for line in lines]
    return lines, simulate([HOLE, *lines], DAYS, 4), simulate([HOLE], DAYS, 4)


@pytest.fixture(scope="module")
def crowd(fine_crowd):
    lines, raw, bare = fine_crowd
    return lines, resampled(raw, CADENCE), resampled(bare, CADENCE)


def fitted(residual, f, fdot, longitude, latitude, level=1.0):
    """One line, from this guess."""
    guess = np.array([[f, fdot, 0, *direction_of(longitude, latitude), 0, 0, 0, 0]])
    band = residual.part(first := int(f * residual.span.period) - 1024, 2048)
    cleaning = Cleaning(HOST, band, first, first + 2048, guess, np.full(2048, NEW), Terms(level))
    while cleaning.improve(rethink=False):
        pass
    return cleaning.lines


def test_a_line_is_the_simulators_and_so_is_one_that_a_release_stored():
    source = Source("line", 0.9, 0.017, 1.0, 0.0, 4.0, -0.4, 1.1, 0.7, distance=0.01)
    series, journal = simulate([source], 200, noise=False), memory_journal()
    weighted = weigh(series, NoiseSettings())
    residual = Residual(series, weighted.white, weighted.whitening)
    lines = fitted(residual, *source.binary.track(series.duration / 2)[1:3], 4.0, -0.4, level=1e-3)
    # The fit of these data by commit a1fb367.
    old = [
        0.017001364573883116,
        1.5796003425787916e-13,
        0,
        4,
        -0.4,
        2.34443,
        1.90949,
        2.77747,
        -2.80844,
    ]
    journal.put("galaxy", {"lines": [old]})
    for own in (lines, stored_lines(journal, series)):
        left = residual.series_without(residual.model(own, channels=3))
        assert (left.std(axis=1) < 2e-3 * series.aet.std(axis=1)).all()
    row = described(lines, residual.span)
    expected = {"amplitude": strain_amplitude(0.9, 0.017, 0.01), "inclination": 1.1}
    for key, value in (expected | {"polarisation": 0.7, "f_in": 0.017}).items():
        assert row[key][0] == pytest.approx(value, rel=2e-3, abs=0)


@given(st.floats(0.03, 10), st.floats(0, 1), st.booleans())
def test_the_bands_of_a_round_cover_the_range(years, share, shifted):
    span, low = Span.without_gaps(years * YEAR, AnalyticOrbits()), 5e-4 * 50**share
    edges = np.array(_edges(span, low, 0.0295, shifted)) / span.period
    assert edges[0] <= low and edges[-1] > 0.0295 and (np.diff(edges) > 0).all()


@pytest.mark.parametrize("duty_cycle", [1, 0.8])
def test_a_crowd_is_subtracted_and_the_source_under_it_is_kept(crowd, duty_cycle):
    (lines, raw, bare), gaps = crowd, GapSettings(duty_cycle)
    cleaned, clean = (conditioned(series, gaps=gaps) for series in (raw, bare))
    assert not clean.foreground.binaries and not len(clean.foreground.cleaned)
    found = cleaned.foreground.binaries
    assert len(lines) <= len(found["f_in"]) <= len(lines) + 2
    for line in lines:
        assert np.abs(found["f_in"] - line.f_in).min() < 3 / raw.duration
    upsilon, alone = (raysearch.upsilon(data, HOLE.template) for data in (cleaned, clean))
    assert upsilon == pytest.approx(alone, rel=0.1)
    assert cleaned.foreground.loss(*TILE) < 0.02 and "14 Galactic" in " ".join(cleaned.notes)
    assert cleaned.foreground.is_clean(*TILE[1])
    nearest = [np.abs(found["f_in"] - line.f_in).argmin() for line in lines]
    errors = (found["f_in"][nearest] - [line.f_in for line in lines]) / found["f_in_error"][nearest]
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 2


def test_an_interrupted_cleaning_resumes_to_the_same_lines(crowd, monkeypatch):
    journal, calls, run_jobs = memory_journal(), [], LocalRunner.run

    def once(self, jobs):
        calls.append(len(jobs))
        if len(calls) == 2:
            raise KeyboardInterrupt
        return run_jobs(self, jobs)

    whole = conditioned(crowd[1]).foreground.binaries
    monkeypatch.setattr(LocalRunner, "run", once)
    with pytest.raises(KeyboardInterrupt):
        conditioned(crowd[1], journal)
    resumed = conditioned(crowd[1], journal).foreground.binaries
    assert calls[2] == calls[1]
    np.testing.assert_array_equal(resumed["f_in"], whole["f_in"])
    with pytest.raises(RaysearchError, match=r"galaxy\.subtract was auto"):
        conditioned(crowd[1], journal, subtract=False)


@pytest.mark.slow
def test_loud_black_holes_are_not_subtracted():
    rng = np.random.default_rng(2)
    places = (5, 0.0036), (12, 0.0033), (30, 0.0031), (6, 0.0047), (60, 0.004)
    holes = [at_snr(Source("", *at, **random_orientation(rng)), 100, 365) for at in places]
    series, tiles = resampled(simulate(holes, 365, 6), CADENCE), ((5, 60), (0.0033, 0.0044))
    cleaned, kept = (conditioned(series, subtract=s, tiles=tiles) for s in (True, False))
    templates = np.array([hole.template for hole in holes])
    before, after = (raysearch.upsilon(data, templates) for data in (kept, cleaned))
    assert (before > 5000).all() and after == pytest.approx(before, rel=0.01)


@pytest.mark.parametrize(
    ("duty_cycle", "amplitude", "kept"), [(1, 1.5e-23, 0.75), (0.85, 5e-23, 0.7 * 0.85)]
)
def test_a_line_that_no_binary_fits_is_weighted_down(crowd, duty_cycle, amplitude, kept):
    series, rng = crowd[2], np.random.default_rng(3)
    t = series.dt * np.arange(len(series.good))
    wander = np.interp(t, np.linspace(0, t[-1], 40), rng.standard_normal(40).cumsum())
    hum = amplitude * np.cos(2 * np.pi * 0.00722 * t + 2 * wander)
    hummed = replace(series, aet=series.aet + hum)
    data = conditioned(hummed, subtract=True, gaps=GapSettings(duty_cycle))
    best = raysearch.search_tile(data, *TILE)
    assert len(best) == 1 and best[0]["upsilon"] > kept * 25**2
    assert best[0]["f_in"] == pytest.approx(HOLE.f_in, rel=1e-4)


def residual_of(series):
    weighted = weigh(series, NoiseSettings(psd="model", gate_glitches=False))
    return Residual(weighted.sound, weighted.white, weighted.whitening)


def test_what_is_weighted_away_takes_its_wings_with_it(rng):
    series = inject_gaps(simulate([], 20, 1), GapSettings(0.8), rng)
    residual = residual_of(series)
    lost, line = np.zeros((2, residual.spectrum.shape[1]), complex)
    lost[9000:9040], line[9010:9030] = 0.9999, rng.standard_normal((20, 2)).view(complex)[:, 0]
    seen = residual.gapped(line)
    left, plain = (
        np.linalg.norm(seen - residual.gapped(away)) / np.linalg.norm(seen)
        for away in (weighted_away(residual, seen, lost.real), lost * seen)
    )
    assert left < 0.02 and plain > 0.1


def test_a_line_whose_t_has_the_other_sign_is_subtracted():
    line = at_snr(Source("line", 0.4, 0.022, 1.0, 0.0, 4.0, -0.4, 1.1, 0.7), 1000, 60)
    noise, signal = simulate([], 60, 2), simulate([line], 60, noise=False)
    residual = residual_of(replace(noise, aet=noise.aet + signal.aet * [[1], [1], [-1]]))
    middle = line.binary.track(noise.duration / 2)
    near = slice(first := int(middle.f * residual.span.period) - 256, first + 512)
    residual.remove(lines := fitted(residual, middle.f, middle.fdot, 4.0, -0.4))
    _, lost, model = leftovers(residual, lines, NO_LINES, lambda f: abs(f - 0.022) < 0.002)
    before, after = (
        np.mean(np.abs(residual.t_without(own[2])[near]) ** 2) / 2
        for own in (residual.model(lines, channels=3), model)
    )
    assert not lost.any() and before > 5 and after == pytest.approx(1, abs=0.2)


def test_a_chirp_across_several_lines_neither_hides_them_nor_is_kept():
    rng, dt, step = np.random.default_rng(0), 80.0, 1 / (2 * YEAR)
    white = rng.standard_normal((3, int(2 * YEAR / dt))) / np.sqrt(2 * dt)
    series = replace(simulate([], 1, noise=False), aet=white, good=np.isfinite(white[0]), dt=dt)
    residual = Residual(series, white, model_whitening(SangriaNoise(), 2, dt, 0))
    own, lines = np.random.default_rng(14), np.zeros((8, 10))
    lines[:, 0], lines[:, 1] = 0.00444 + step * own.uniform(-120, 120, 8), step**2
    lines[:, 3:6] = direction_of(own.normal(4.7, 0.3, 8), own.normal(-0.1, 0.2, 8))
    lines[:, 6:] = -own.normal(0, 0.2, (8, 4))
    residual.remove(lines)  # from noise, which leaves them with the other sign
    band = residual.part(first := int(0.00444 * residual.span.period) - 512, 1024)
    Cleaning(HOST, band, first + 256, first + 768, NO_LINES, np.full(1024, NEW)).run()
    assert np.mean(np.abs(band.spectrum[:, 256:768]) ** 2) / 2 < 1.2
    chirp = fitted(residual, 0.00444, 200 * step**2, 3.3, -0.4)
    residual.remove(np.vstack([lines, chirp]))
    assert not are_sound(residual, chirp).any()


def test_catalogues_of_the_ldc_and_mojito_give_the_same_seeds(tmp_path):
    f, fdot, ra, dec = np.array([[0.004, 0.009], [1e-16, -2e-15], [1.0, 5.0], [0.3, -0.9]])
    sky = np.array([ecliptic_angles(*angles, 0)[:2] for angles in zip(ra, dec, strict=True)]).T
    names = "Frequency,FrequencyDerivative,EclipticLongitude,EclipticLatitude,Amplitude"
    table = np.rec.fromarrays([f, fdot, *sky, [1e-22, 1e-27]], names=names)[:, None]
    ldc = write_h5(tmp_path / "ldc.h5", {"sky/dgb/cat": table[:1], "sky/igb/cat": table[1:]})
    with h5py.File(ldc, "a") as file:
        file["sky/dgb/cat"].attrs.update(Amplitude="strain", FrequencyDerivative="Hz^2")
    columns = {
        "GW22FrequencySSBFrame": f + 1e7 * fdot,
        "GW22FrequencyDerivativeSourceFrame": fdot,
        "RightAscension": ra,
        "Declination": dec,
        "Amplitude": table["Amplitude"][:, 0],
        "TimeReferenceSSBFrame": [1e7, 1e7],
    }
    mojito = write_h5(tmp_path / "m.h5", {f"Binaries/{k}": v for k, v in columns.items()})
    one, other = (read_galaxy(path, 5e6, 0.0)[0] for path in (ldc, mojito))
    other[:, 2] %= 2 * np.pi
    np.testing.assert_allclose(one, other, rtol=1e-12)
    seeds = seeds_from(one, Span.without_gaps(YEAR, AnalyticOrbits()), 1e-3, 0.02)
    assert seeds[:, 0] == pytest.approx([0.004 + 1e-16 * (5e6 + YEAR / 2)], rel=1e-12)
    (tmp_path / "bad.csv").write_text("frequency,fdot,longitude,latitude\n4,0,1,1\n")
    with pytest.raises(RaysearchError, match="line 2: frequency = 4 is not"):
        read_galaxy(tmp_path / "bad.csv", 0, 0)


@pytest.mark.slow
def test_a_raw_file_is_searched_and_reported(crowd, tmp_path):
    lines, raw, _ = crowd
    write_h5(tmp_path / "raw.h5", {"obs/tdi": ldc_table(raw)})
    rows = (f"{s.f_in},{newtonian_fdot(0.5, s.f_in)},{s.longitude},{s.latitude}" for s in lines)
    (tmp_path / "known.csv").write_text("\n".join(["f_in,fdot,longitude,latitude", *rows]))
    settings = ["data.path=raw.h5", "tiles.chirp_mass=[34,42]", "tiles.f_in=[0.0071,0.0073]"]
    settings += [
        "background=none",
        "tracking.enabled=false",
        "output_dir=out",
        "calibration.trials=0",
        "calibration.surrogates=4",
    ]
    shown = run(tmp_path, *settings, "galaxy.catalogue=known.csv")
    assert "start from 14 of 14" in shown and "1 detection" in shown and "crowded" not in shown
    assert len(read_csv(tmp_path / "out" / "galactic_binaries.csv")) == 14
    assert "before and after" in (tmp_path / "out" / "report.html").read_text()
    results = raysearch.read_results(tmp_path / "out")
    assert results.data["spectrum_before"].max() > 20 > 3 > results.data["spectrum_after"].max()
    assert len(results.to_dataframe("galactic_binaries")) == 14

    data = raysearch.load(tmp_path / "raw.h5", galaxy=False)
    results = raysearch.find_sources(data, *TILE, realisations=0, trigger=1e7, settings=UNMEASURED)
    assert results.tiles["crowded"].all() and "crowded with lines" in repr(results)


@pytest.mark.slow
def test_only_the_band_that_is_asked_for_is_cleaned(fine_crowd, capsys):
    (lines, raw, _), band = fine_crowd, (0.007, 0.00724)
    arrays = dict(zip("AET", raw.aet, strict=True)) | {"t": raw.dt * np.arange(len(raw.good))}
    foreground = raysearch.from_arrays(**arrays, galaxy_band=band).foreground
    assert len(foreground.lines) == sum(line.f_in < band[1] for line in lines)
    assert (
        foreground.loss(TILE[0], (0.00727, 0.0073))
        > 0.1
        > foreground.loss(TILE[0], (0.007, 0.0072))
    )
    assert "Galactic binaries, round 1" in capsys.readouterr().out
    for bad in ((3, 5), (0.005, 0.003), 0.004, ("a", "b"), (0.04, 0.05), (np.nan, 0.01)):
        with pytest.raises(RaysearchError, match="galaxy_band"):
            raysearch.from_arrays(**arrays, galaxy_band=bad)


@pytest.mark.slow
def test_an_inspiral_is_cut_out_and_a_loud_source_beside_it_is_not():
    loud = at_snr(replace(SOURCE, f_in=0.004), 300, 60)
    series = simulate([loud], 60, 8)
    left = np.maximum(40 * DAY - series.dt * np.arange(len(series.good)), 1)
    f = 1e-3 * (left / (8 * DAY)) ** (-3 / 8)
    fade = np.clip((left - 3600) / 20_000, 0, 1)
    chirp = 1e-22 * fade * (f / 1e-3) ** 2 * np.cos(2 * np.pi * 1.6 * f * left)
    both = replace(series, aet=series.aet + np.outer([1, 1, 0], chirp))
    data, uncut = (prepare(both, NoiseSettings(gate_glitches=gate)) for gate in (True, False))
    ((start, end, low, high),) = data.given_up[data.given_up[:, 3] < 0.01]
    assert start < 35 * DAY < 39 * DAY < end < 43 * DAY and low < 1.1e-3 < 2e-3 < high
    assert "were cut out: days" in " ".join(data.notes)
    after, before = (np.abs(d.tranches(0).spectra[:, 20:70, :2]).max() ** 2 for d in (data, uncut))
    assert after < 100 < 1000 < before
    assert not len(prepare(series).given_up)
