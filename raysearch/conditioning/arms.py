"""Move the nulls of TDI 2 from where unequal arms put them to where equal arms would.

Each of X, Y and Z vanishes near 30 and 90 mHz, at odd multiples of c / 2(L + L') for its own two
arms. As the arms breathe those frequencies part, and no null is left in A, E or T. Near a null f₀,
multiplying a channel by (f - f_equal) / (f - f₀) gives what equal arms would have recorded, of
signal and noise alike. The division is an integral over time, in a frame that turns with f₀.
"""

import numpy as np
from scipy import ndimage

from raysearch.common import Array, Real
from raysearch.conditioning.whitening import BAND, NOTCH
from raysearch.formats.series import Series, runs
from raysearch.physics.orbits import arm_lengths
from raysearch.physics.response import AET_FROM_XYZ

BESIDE = 3e-4  # Hz from a null, where the noise is held against that in it
PIECE, PIECES = 6 / BESIDE, 100  # s, and how many of them, for that comparison


def _single_nulls(series: Series) -> list[tuple[Array, float]]:
    """For each one in the band: its (channel, node) frequencies, and that of equal arms."""
    arms = arm_lengths(series.orbits, series.duration)  # 12, 23 and 31
    own, equal = 1 / (2 * (arms + np.roll(arms, 1, axis=1))).T, 1 / (4 * float(arms.mean()))
    top = min(BAND[1], 0.5 / series.dt) - 10 * BESIDE
    return [(order * own, order * equal) for order in (1, 3) if order * equal < top]


def _at(nodes: Array, series: Series, samples: Real) -> Real:
    return np.interp(samples, np.linspace(0, len(series.good), len(nodes)), nodes)


def _depth(series: Series, nulls: Array) -> float:
    """How near to these nulls, in Hz, the noise stops falling. Real noise has a floor there."""
    size = round(4 * PIECE / series.dt)
    starts = [start for a, b in runs(series.good) for start in range(a, b - size + 1, size)]
    if not starts:
        return np.inf
    window, t = np.sin(np.pi * np.arange(size) / size) ** 4, np.arange(size) * series.dt
    powers = []
    for start in starts[:: len(starts) // PIECES + 1]:
        xyz = AET_FROM_XYZ.T @ series.aet[:, start : start + size]
        for channel, own in zip(xyz, nulls, strict=True):
            f = _at(own, series, start + size / 2) + BESIDE * np.array([[0], [-1], [1]])
            values = (channel - channel.mean()) * window
            powers.append(np.abs(np.exp(-2j * np.pi * f * t) @ values) ** 2)
    inside, *beside = np.median(powers, axis=0)
    # The power rises as the square of the distance. The window alone gives that of 0.76 bins.
    return max(BESIDE**2 * inside / np.mean(beside) - (0.76 / (size * series.dt)) ** 2, 0) ** 0.5


def _correction(values: Array, own: Array, equal: float, dt: float, width: float) -> Array:
    """What moves the null of a stretch without gaps from `own`, for each sample, to `equal`.

    Within `width` Hz of the null nothing is known, so that part of the integral is left out.
    """
    turning = np.exp(2j * np.pi * dt * np.cumsum(own))
    still = (values - values.mean()) * turning.conj()
    integral = drift = dt * (np.cumsum(still) - still / 2)
    for _ in range(2):
        size = min(round(1 / (4 * width * dt)), len(values)) | 1
        drift = ndimage.uniform_filter1d(drift, size, mode="reflect")
    # The second term leaves low frequencies as they are.
    pole = -4 * np.pi * ((integral - drift) * turning).imag + 2 * values / own
    return (own - equal) * pole


def with_equal_arms(series: Series) -> Array | None:
    """A, E and T with their nulls moved. None unless the orbits part the nulls, and the data agree."""
    nulls = _single_nulls(series) if series.has_t and not series.equal_nulls else []
    spread = np.sqrt(np.mean((nulls[0][0] - nulls[0][1]) ** 2)) if nulls else 0.0
    if spread < NOTCH or _depth(series, nulls[0][0]) > spread / 2:
        return None
    aet = series.aet.copy()
    for own, equal in nulls:
        width = max(_depth(series, own), NOTCH)
        for begin, end in runs(series.good):
            for channel, weights in enumerate(AET_FROM_XYZ.T):
                f = _at(own[channel], series, np.arange(begin, end))
                change = _correction(weights @ series.aet[:, begin:end], f, equal, series.dt, width)
                aet[:, begin:end] += weights[:, None] * change
    return aet
