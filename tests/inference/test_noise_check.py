from dataclasses import replace

import numpy as np
import pytest
from helpers import SOURCE, UNMEASURED, at_snr

import raysearch
from raysearch.conditioning.weighting import NoiseSettings
from raysearch.pipeline.config import Config
from raysearch.pipeline.inputs import condition
from raysearch.simulation.simulate import simulate

TILE = (30, 50), (0.016, 0.018)


@pytest.mark.parametrize(("days", "duty_cycle"), [(0.2, 1), (3, 0.7), (30, 0.85)])
def test_clean_noise_passes(days, duty_cycle):
    assert raysearch.simulate([], days=days, duty_cycle=duty_cycle, seed=11).notes == ()


def test_a_loud_source_is_no_misfit():
    data = raysearch.simulate([at_snr(SOURCE, 200, 20)], days=20, seed=12)
    found = raysearch.find_sources(
        data, *TILE, realisations=0, settings={"calibration.trials": 24}
    ).candidates
    assert data.notes == () and found["flags"][0] == "" and found["fap_global"][0] < 1e-6


def test_a_wrong_level_is_logged_reported_and_gets_no_probability(caplog, tmp_path):
    series = simulate([at_snr(SOURCE, 20, 20)], 20, seed=13)
    f = np.fft.rfftfreq(len(series.good), series.dt)
    series = replace(series, aet=np.fft.irfft(np.fft.rfft(series.aet) * (1 + 0.2 * (f > 0.0142))))
    a, e, null = series.aet
    t = series.dt * np.arange(len(a))
    assert raysearch.from_arrays(t, A=a, E=e, T=null).notes == ()
    data = raysearch.from_arrays(t, A=a, E=e, T=null, psd="model")
    assert "fails the χ² check from 14 to" in caplog.text
    results = raysearch.find_sources(data, *TILE, realisations=20, settings=UNMEASURED)
    found = results.candidates
    assert "noise_misfit" in found["flags"][0] and "not as assumed" in found["fap_note"][0]
    assert np.isnan([found[key] for key in ("fap_global", "fap_gumbel", "fap_power_law")]).all()
    results.save(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "fails the χ² check from 14 to" in report and "the noise around it fails" in report


def test_bad_samples_fail_unless_they_are_gated():
    series = simulate([], 10, seed=14)
    series.aet[:2, 7000::20_000] += 3e-18
    notes = {
        gate: " ".join(condition(Config(noise=NoiseSettings(gate_glitches=gate)), series).notes)
        for gate in (True, False)
    }
    assert "χ² check" in notes[False] and "χ² check" not in notes[True]
    assert "9 glitches were gated" in notes[True]
