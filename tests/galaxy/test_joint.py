"""A slow chirp among lines, in two years of data that are sampled slowly enough to be made at once."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import at_snr
from hypothesis import given
from hypothesis import strategies as st

from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.prepare import model_dataset
from raysearch.conditioning.tranches import model_tranches
from raysearch.families.source import Source
from raysearch.families.template import signal_of
from raysearch.galaxy.joint import Crossing, chirp_alone
from raysearch.physics.constants import DAY
from raysearch.rivals.lines import JointSurrogateJob, LineJob, line_in
from raysearch.search.effort import PlannedTile, plan_tile
from raysearch.search.observation import Observation
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region, Tile
from raysearch.search.trials import SurrogateJob
from raysearch.statistic.signals import inject
from raysearch.statistic.track import Remainder

DURATION = 730.5 * DAY
CHIRP = at_snr(Source("", 9, 0.003, longitude=4.6, latitude=-0.2, inclination=0.5), 12, 730.5)
TRACK = CHIRP.binary.frequency(np.array([0, DURATION]))


def joint_upsilon(device, tranches, signal):
    crossing = Crossing(device, tranches, DURATION, Foreground(), *TRACK)
    lines, without = crossing.without_chirp()
    return lines, crossing.with_chirp(chirp_alone(tranches, signal)) - without


@pytest.fixture
def noise(rng):
    tranches = model_tranches(DURATION, DAY / 4).band(0.003, 0.003)
    tranches.gain[rng.random(len(tranches.gain)) < 0.15] = 0
    return tranches.redrawn(rng)


def test_without_lines_the_joint_statistic_is_upsilon(device, noise):
    inject(noise, replace(CHIRP, chirp_mass=25), 12)
    signal = signal_of(replace(CHIRP, chirp_mass=25).template)
    band = signal.harmonics[0].frequency(np.array([0, DURATION]))
    joint = Crossing(device, noise, DURATION, Foreground(), *band).with_chirp(
        chirp_alone(noise, signal)
    )
    assert joint == pytest.approx(Remainder(noise).upsilon(signal), rel=0.04)


@pytest.mark.parametrize("has_chirp", [False, True])
def test_lines_neither_make_a_chirp_nor_take_its_power(device, noise, has_chirp):
    signal, places = signal_of(CHIRP.template), np.linspace(*TRACK, 7)[1::2]
    if has_chirp:
        inject(noise, CHIRP, 12)
    alone = Remainder(noise).upsilon(signal)
    for f in places:
        inject(noise, replace(CHIRP, chirp_mass=0.4, f_in=f), 60)
    lines, joint = joint_upsilon(device, noise, signal)
    assert abs(Remainder(noise).upsilon(signal) - alone) > 60
    assert np.abs(lines[:, 0, None] - places).min(axis=0).max() < 0.2 / DURATION
    assert 0.6 * alone < joint < 1.1 * alone if has_chirp else joint < 15


def test_a_binary_too_slow_to_be_told_from_a_line_counts_as_lost():
    edges, cleaned = np.array([5e-4, 0.03]), np.array([[5e-4, 0.01]])
    found = Foreground(edges, np.zeros(1), np.full(1, 0.05), np.full(2, 8 / DURATION**2), cleaned)
    losses = [found.loss(masses, (0.0015, 0.0016)) for masses in ((5, 6), (60, 70))]
    assert losses == pytest.approx([1, 0.05])


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_any_candidate_of_any_data_can_be_tried_as_a_line(device, length, mass, place):
    data = model_dataset(round(4 * 100**length) * DAY / 4)
    source = replace(CHIRP, chirp_mass=2 * 50**mass, f_in=8e-4 * 60**place)
    noisy = data.tranches(source.f_in).band(0, 0.1).redrawn(np.random.default_rng(0))
    inject(noisy, source, 20)
    data = replace(data, by_length=dict.fromkeys(data.by_length, noisy))
    planned = PlannedTile(Tile((2, 100), (source.f_in, 0.1)), 1, 0, 0, 0, 0)
    searcher = Searcher(device, data, Region(), LadderSettings(), 0)
    line = line_in(LineJob(planned, source.template, (), jointly=False).run(searcher))
    drift = np.ptp(source.binary.frequency(np.array([0, data.duration]))) * data.duration
    if drift < 0.5 and source.f_in < 0.029:
        assert line.upsilon > 300
    elif drift > 100:
        assert line is None or line.upsilon < 200


@pytest.mark.parametrize("realisation", [0, 1])
def test_a_surrogate_keeps_its_peak_of_noise_and_loses_that_of_a_line(device, noise, realisation):
    tile, far = Tile((8, 10), (0.002995, 0.003005)), np.array([[0.02, 0, 0, 1, 0, 0, 1, 0, 0, 0]])
    foreground = Foreground(cleaned=np.array([[0, 1]]), lines=far)
    data = replace(model_dataset(DURATION), by_length={DAY / 4: noise}, foreground=foreground)
    planned = plan_tile(tile, Observation.of(noise), LadderSettings())

    def peaks():
        searcher = Searcher(device, data, Region(), LadderSettings(), 0)
        return [
            job(planned, realisation).run(searcher)["upsilon"]
            for job in (SurrogateJob, JointSurrogateJob)
        ]

    plain, joint = peaks()
    assert joint == pytest.approx(plain, rel=0.15)
    inject(noise, replace(CHIRP, chirp_mass=0.4), 30)
    plain, joint = peaks()
    assert plain > 150 and joint < 30
