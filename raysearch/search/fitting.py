"""Fit any family to the data, from a member that is already near the peak.

The metric of Υ₁ gives coordinates in which the peak is round and one unit wide. SciPy's SLSQP then
climbs it, within the family's limits.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.families.family import Angles, Family, Signal
from raysearch.physics.response import direction_of, sky_angles, sky_basis
from raysearch.statistic.heterodyne import Follower, Heterodyne
from raysearch.statistic.knots import CENTRE
from raysearch.statistic.metric import ANTENNA_METRIC, metric_root
from raysearch.statistic.orientation import best_angles
from raysearch.statistic.resident import mean_response
from raysearch.statistic.track import Remainder

NUDGE = 1e-6  # of each coordinate's range, for the slopes of the phase
FAINTEST = 50.0  # Υ₁: a peak is taken to be at least this sharp
STEP = 0.2  # in widths of the peak, for the slopes of Υ₁
TRIALS, SPREAD = 96, 2.5  # random starts, and their distance in widths of the peak
MOST_ITERATIONS, MOST_ROUNDS = 25, 4
SETTLED = 1.0  # a round that gains less Υ₁ is the last


@dataclass(frozen=True)
class SignalFit:
    upsilon: float
    signal: Signal
    # The logarithm of each coordinate's range over the peak's width, with those before it free and
    # those after it held. Their sum is the Occam factor.
    log_cells: tuple[float, ...] = ()


def slopes_at(follower: Follower, point: Array) -> tuple[Array, Array]:
    """The phase in radians, and the slopes of ln(amplitude) + i phase by each coordinate's range.

    They are (harmonic, node) and (harmonic, node, coordinate).
    """
    family = follower.family
    moves = np.vstack([0 * point, NUDGE * np.diag(family.ranges(point))])
    values = follower(family.shapes(point + moves))
    phase, amplitude = 2 * np.pi * values[..., 0], values[..., 2]
    # An amplitude is a float in the kernels, and needs a longer step.
    further = follower(family.shapes(point + 1e-3 / NUDGE * moves[1:]))[..., 2]
    by_amplitude = (further - amplitude[..., :1]) / 1e-3 / (amplitude[..., :1] + 1e-30)
    return phase[..., 0], by_amplitude + 1j * (phase[..., 1:] - phase[..., :1]) / NUDGE


def weighted_rows(slopes: Array, weights: Array) -> Array:
    """Real rows whose squares add up to the metric. The overall amplitude and phase are left free."""
    slopes, weights = slopes.reshape(weights.size, -1), weights.ravel()
    rows = np.sqrt(weights)[:, None] * (slopes - weights @ slopes / weights.sum())
    return np.vstack([rows.real, rows.imag])


def prior_rows(count: int) -> Array:
    """The rows that hold a coordinate to its range where the data do not."""
    return np.sqrt(2 * np.pi) * np.eye(count)


class Frame:
    """Coordinates around a signal, in widths of its peak: the family's, and then two for the sky.

    A move over the sky also moves the family's coordinates, so as to undo what they can of its
    Doppler shift. That shear adds no Jacobian.
    """

    def __init__(self, data: Remainder, signal: Signal) -> None:
        self.signal, self.family, self.heterodyne = signal, signal.family, Heterodyne(data, signal)
        own, sky = self.heterodyne, signal.angles[:2]
        self.upsilon = float(own.sums(np.array([signal.shape]), np.array([sky]))[0, 0])
        self.point = self.family.points(np.array([signal.shape]))[0]
        response = mean_response(data.tranches.orbits, own.f)
        self.power = own.amplitude**2 * (own.exposure * response).sum(axis=-1) + 1e-300
        sharpness = max(self.upsilon, FAINTEST)
        weights, n = sharpness * self.power / self.power.sum(), len(self.point)

        doppler = 2j * np.pi * own.f[..., None] * own.knots[:, CENTRE]
        rows = weighted_rows(np.dstack([slopes_at(own.follower, self.point)[1], doppler]), weights)
        root = metric_root(rows, np.pad(prior_rows(n), ((0, 0), (0, 3))))
        self.log_cells = tuple(np.log(np.abs(root.diagonal()[:n]) / np.sqrt(2 * np.pi)).tolist())
        self._axes = self.family.ranges(self.point)[:, None] * np.linalg.inv(root[:n, :n])
        self._shear = -self._axes @ root[:n, n:]
        self._direction, tangents = direction_of(*sky), np.array(sky_basis(*sky)[1:]).T
        pattern = np.sqrt(sharpness * ANTENNA_METRIC) * np.eye(2)
        on_sky = metric_root(root[n:, n:] @ tangents, pattern)
        self._tangents = tangents @ np.linalg.inv(on_sky)
        self.size = n + 2

    def points(self, steps: Array, directions: Array) -> Array:
        """The family's, at these of its own steps and towards these unit vectors."""
        return self.point + steps @ self._axes.T + (directions - self._direction) @ self._shear.T

    def directions(self, steps: Array) -> Array:
        moved = self._direction + steps @ self._tangents.T
        return moved / np.linalg.norm(moved, axis=1, keepdims=True)

    def members(self, x: Array) -> tuple[Array, Array]:
        """The shapes and the (n, 2) sky positions at (n, size) coordinates."""
        directions = self.directions(x[:, -2:])
        shapes = self.family.shapes(self.points(x[:, :-2], directions))
        return shapes, np.column_stack(sky_angles(directions))

    def signal_at(self, x: Array) -> tuple[float, Signal]:
        """Its Υ₁, and the signal in its best orientation."""
        shapes, sky = self.members(x[None])
        sums = self.heterodyne.sums(shapes, sky)
        angles = Angles(*sky[0].tolist(), *(float(angle[0]) for angle in best_angles(sums)))
        return float(sums[0, 0]), replace(
            self.signal, shape=tuple(shapes[0].tolist()), angles=angles
        )


def _climb(frame: Frame, start: Array) -> Array:
    stencil = STEP * np.vstack([np.zeros(frame.size), np.eye(frame.size), -np.eye(frame.size)])
    known: dict[bytes, Array] = {}

    def values(x: Array) -> Array:
        """At x, and their slopes: -Υ₁ / 2, whose curvature is 1, and then the family's slack."""
        if (key := x.tobytes()) not in known:
            shapes, sky = frame.members(x + stencil)
            cost = (frame.family.penalty(shapes) - frame.heterodyne.sums(shapes, sky)[:, 0]) / 2
            table = np.column_stack([cost, 100 * frame.family.slack(shapes)])
            ahead, behind = np.split(table[1:], 2)
            known[key] = np.vstack([table[0], (ahead - behind) / (2 * STEP)])
        return known[key].copy()

    limits = {
        "type": "ineq",
        "fun": lambda x: values(x)[0, 1:],
        "jac": lambda x: values(x)[1:, 1:].T,
    }
    return scipy.optimize.minimize(
        lambda x: (values(x)[0, 0], values(x)[1:, 0].copy()),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-20, 20)] * frame.size,
        constraints=limits,
        options={"maxiter": MOST_ITERATIONS, "ftol": 0.01},
    ).x


def fit_signal(data: Remainder, signal: Signal, rng: np.random.Generator) -> SignalFit:
    """The peak near this signal, or near its mirror image in the ecliptic."""
    frame, best = Frame(data, signal), -np.inf
    mirrored = signal.angles._replace(latitude=-signal.angles.latitude)
    if (
        frame.heterodyne.sums(np.array([signal.shape]), np.array([mirrored[:2]]))[0, 0]
        > frame.upsilon
    ):
        frame = Frame(data, replace(signal, angles=mirrored))
    for _ in range(MOST_ROUNDS):
        starts = rng.uniform(0, SPREAD, (TRIALS, 1)) * rng.standard_normal((TRIALS, frame.size))
        starts[0] = 0
        start = starts[frame.heterodyne.sums(*frame.members(starts))[:, 0].argmax()]
        upsilon, signal = frame.signal_at(_climb(frame, start))
        if upsilon < max(frame.upsilon, best) + SETTLED:
            break
        frame, best = Frame(data, signal), upsilon
    return SignalFit(upsilon, signal, frame.log_cells)


def match_phases(follower: Follower, point: Array, wanted: Array, weights: Array) -> Array:
    """The point near this one whose harmonics have the `wanted` phases, up to one constant.

    Phases and weights are (harmonic, node), and the weights add up to an SNR².
    """
    family: Family = follower.family
    start, prior = point, prior_rows(len(point))
    for _ in range(4):
        phase, slopes = slopes_at(follower, point)
        rows = weighted_rows(np.dstack([slopes.imag, wanted - phase]), weights)
        back = prior @ ((start - point) / family.ranges(point))
        steps = np.linalg.lstsq(
            np.vstack([rows[:, :-1], prior]), np.append(rows[:, -1], back), 1e-14
        )
        point = point + steps[0] * family.ranges(point)
    return point
