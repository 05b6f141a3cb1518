"""An event's false-alarm probability, from its ranks at shifted times; and what a null excludes."""

import numpy as np
from scipy import special

from raysearch.archival.event import Event
from raysearch.common import Array, Real
from raysearch.conditioning.tranches import Tranches
from raysearch.inference.tracks import Tracks

SCALE, SCALE_SPREAD = 3.1, 0.2  # of the tail of ranks in noise, and its doubt in the logarithm
SCALES = SCALE * np.exp(SCALE_SPREAD * np.linspace(-4, 12, 81))
DETECTION = 0.01  # the false-alarm probability of one event
CONFIDENCE = 0.9  # of an exclusion
LOSS = 0.3  # in SNR, by which a source's rank falls short of its square
SNR_DRAWS = 300


def false_alarm(rank: Real, background: Array) -> Real:
    """The chance that noise ranks as high.

    The louder half of the background is a Gumbel distribution's, and the result is averaged over
    what that leaves open of its location and scale. The quieter half is taken as it is: the search
    misses most peaks that faint.
    """
    ordered, n = np.sort(background), len(background)
    cut, louder = ordered[(n - 1) // 2], ordered[(n + 1) // 2 :]
    excess = (louder - cut) / SCALES[:, None]
    total, fitted_count = np.exp(-excess).sum(axis=1) + n - len(louder), len(louder) + 1
    logs = np.log(SCALES) - excess.sum(axis=1) - fitted_count * np.log(SCALES * total)
    weights = special.softmax(logs - (np.log(SCALES / SCALE) / SCALE_SPREAD) ** 2 / 2)
    rarity = np.exp(-np.maximum(np.subtract(rank, cut), 0)[..., None] / SCALES)
    fitted = -np.expm1(-fitted_count * np.log1p(rarity / total)) @ weights
    counted = np.interp(rank, ordered, np.arange(n, 0, -1) / (n + 1), left=(n + 0.5) / (n + 1))
    return np.where(np.greater(rank, cut), fitted, np.maximum(counted, fitted))


def threshold(background: Array) -> float:
    """The rank from which an event is detected."""
    ranks = np.median(background) + np.linspace(0, 200, 1000)
    return float(np.interp(-DETECTION, -false_alarm(ranks, background), ranks))


def snr_at_1_mpc(event: Event, tranches: Tranches) -> Array:
    """Of the event's first SNR_DRAWS draws, in these data."""
    return np.linalg.norm(Tracks(event.draws[:SNR_DRAWS], tranches).own_amplitudes, axis=1)


def excluded(background: Array, snrs: Array) -> tuple[float, float]:
    """The SNR above which, and the distance within which, the event would have been detected.

    `snrs` are those at 1 Mpc.
    """
    needed = np.sqrt(threshold(background)) + LOSS
    distances = np.median(snrs) / needed * np.geomspace(1e-3, 2, 400)
    chance = special.ndtr(snrs / distances[:, None] - needed).mean(axis=1)
    return needed + special.ndtri(CONFIDENCE), float(np.interp(-CONFIDENCE, -chance, distances))
