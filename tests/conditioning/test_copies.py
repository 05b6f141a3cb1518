import numpy as np
import pytest
from helpers import SOURCE, at_snr

import raysearch
from raysearch.simulation.simulate import simulate

ROOT_2, ROOT_3, ROOT_6 = np.sqrt([2, 3, 6])


@pytest.fixture(scope="module")
def channels():
    a, e, t = simulate([], 3, seed=5).aet
    mixed = e / ROOT_6 + t / ROOT_3
    x, y, z = mixed - a / ROOT_2, t / ROOT_3 - 2 * e / ROOT_6, mixed + a / ROOT_2
    return {"A": a, "E": e, "T": t, "X": x, "Y": y, "Z": z}


def prepared(**channels):
    return raysearch.from_arrays(5.0 * np.arange(len(next(iter(channels.values())))), **channels)


@pytest.mark.parametrize(
    ("given", "taken_from", "named"),
    [
        ("AET", "AAT", "A and E"),
        ("AE", "EE", "A and E"),
        ("AET", "AEA", "A and T"),
        ("AET", "AEE", "E and T"),
        ("XYZ", "XXZ", "X and Y, and therefore A and E,"),
        ("XYZ", "XZZ", "Y and Z, and therefore A and E,"),
    ],
)
def test_copies_are_refused_by_name(channels, given, taken_from, named):
    arrays = {name: channels[source] for name, source in zip(given, taken_from, strict=True)}
    with pytest.raises(raysearch.RaysearchError, match=f"channels {named} are copies"):
        prepared(**arrays)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda a: -0.8 * a,
        lambda a: a.astype(np.float32),
        lambda a: np.roll(a, 1),
        lambda a: np.where(np.arange(len(a)) % 9000 < 500, np.nan, a),
    ],
    ids=["scaled", "rounded", "delayed", "with gaps"],
)
def test_a_copy_in_disguise_is_refused(channels, disguise):
    with pytest.raises(raysearch.RaysearchError, match="A and E are copies"):
        prepared(A=channels["A"], E=disguise(channels["A"]))


def test_a_mixture_is_refused(channels):
    a, e = channels["A"], channels["E"]
    with pytest.raises(raysearch.RaysearchError, match="mixture of the other two"):
        prepared(A=a, E=e, T=0.6 * a - 0.8 * e)


@pytest.mark.parametrize("noise", [True, False])
def test_a_loud_source_is_in_every_channel_but_makes_no_copy(noise):
    a, e, t = simulate([at_snr(SOURCE, 3000, 3)], 3, seed=6, noise=noise).aet
    assert prepared(A=a, E=e, T=t).duration == pytest.approx(3 * 86_400)
