"""The search's kernels in NumPy: slow, and the measure of those in cuda/.

Those of Υ, the maps and the lattice's sums are in the package, for a worker's start-up check.
"""

import numpy as np

from raysearch.physics.orbits import centre
from raysearch.physics.response import sky_basis
from raysearch.physics.source import binary_of
from raysearch.physics.waveform import newtonian_fdot, symmetric_mass_ratio
from raysearch.search.chart import (
    COS_I,
    E2,
    F_IN,
    FDOT,
    NORTH,
    PN,
    X,
    Y,
    fdot_correction,
    pn_coefficient,
    points_of,
    quadrature,
)
from raysearch.search.geometry import TYPICAL_PN, remaining
from raysearch.search.swarm import SAME_PEAK, Move


def philox(counter, key):
    """Four words for each (..., 4) counter."""
    w, keys = list(np.moveaxis(np.asarray(counter, np.uint64), -1, 0)), [key % 2**32, key >> 32]
    for _ in range(10):
        (a_high, a), (b_high, b) = (
            divmod(0xD2511F53 * w[0], 2**32),
            divmod(0xCD9E8D57 * w[2], 2**32),
        )
        w = [b_high ^ w[1] ^ keys[0], b, a_high ^ w[3] ^ keys[1], a]
        keys = [(keys[0] + 0x9E3779B9) % 2**32, (keys[1] + 0xBB67AE85) % 2**32]
    return np.stack(w, axis=-1)


def uniform(key, names, count):
    """`count` numbers of each sequence, which three words name."""
    names = [np.asarray(name)[..., None] for name in names]
    words = philox(np.stack(np.broadcast_arrays(*names, np.arange(-(-count // 4))), axis=-1), key)
    return ((words.reshape(*words.shape[:-2], -1)[..., :count] >> 9) + 0.5) / 2**23


def normal(key, names, count):
    u = uniform(key, names, count)
    pairs = np.sqrt(-2 * np.log(u[..., ::2])) * np.exp(2j * np.pi * u[..., 1::2])
    return np.ascontiguousarray(pairs).view(float)


def reflect(value, low, high):
    cycles = (value - low) / (2 * (high - low) + 1e-300)
    return low + 2 * (high - low) * np.abs(cycles - np.rint(cycles))


def phases(templates, times):
    return binary_of(templates[..., None, :]).track(times).phase


class Chart:
    def __init__(self, tranches, low, high, free_angles=False):
        self.tranches, self.low, self.high = tranches, low, high
        self.first = COS_I if free_angles else PN
        self.pn_range, self.e2_max = (pn_coefficient(high[2]), pn_coefficient(low[2])), high[3] ** 2

    def templates(self, points):
        cos_i, psi, pn, e2, x, y, fdot, f, north = np.moveaxis(points, -1, 0)
        mass = (fdot / newtonian_fdot(1.0, f)) ** 0.6
        for _ in range(2):
            mass = (fdot / newtonian_fdot(1.0, f) / fdot_correction(mass, f, pn, e2)) ** 0.6
        ratios = np.geomspace(self.high[2], self.low[2], 100_000)
        eta = np.interp(pn, pn_coefficient(ratios), symmetric_mass_ratio(ratios))
        spread = np.sqrt(np.maximum(1 - 4 * eta, 0))
        sky = np.arctan2(y, x) % (2 * np.pi), north * np.arccos(np.minimum(np.hypot(x, y), 1))
        binary = mass, f, (1 - spread) / (1 + spread), np.sqrt(np.abs(e2))
        return np.stack([*binary, *sky, np.arccos(cos_i), psi % np.pi, 0 * f], axis=-1)

    def fdot_range(self, p):
        f, pn, e2 = p[..., F_IN], p[..., PN], p[..., E2]
        masses = self.low[0], self.high[0]
        return [newtonian_fdot(mass, f) * fdot_correction(mass, f, pn, e2) for mass in masses]

    def confine(self, p):
        p[..., F_IN] = np.clip(p[..., F_IN], self.low[1], self.high[1])
        p[..., FDOT] = np.clip(p[..., FDOT], *self.fdot_range(p))
        return p

    def place(self, origins, axes, steps):
        """(swarm, particle, 9), from (swarm, particle, 8) steps."""
        p = np.repeat(origins[:, None], steps.shape[1], axis=1)
        p[..., :NORTH] += steps @ axes.transpose(0, 2, 1)

        def move(axis, target):
            column = axes[:, None, :, axis] / axes[:, None, None, axis, axis]
            p[..., :NORTH] += column * (target - p[..., axis])[..., None]

        p[..., COS_I] = reflect(p[..., COS_I], -1, 1)
        move(PN, reflect(p[..., PN], *self.pn_range))
        move(E2, reflect(p[..., E2], 0, self.e2_max))
        radius = np.hypot(p[..., X], p[..., Y])
        p[..., NORTH] *= 1 - 2 * (np.rint(radius / 2) % 2)
        x, y = (p[..., axis] * reflect(radius, -1, 1) / radius for axis in (X, Y))
        move(X, x)
        move(Y, y)
        p[..., F_IN] = reflect(p[..., F_IN], self.low[1], self.high[1])
        move(FDOT, reflect(p[..., FDOT], *self.fdot_range(p)))
        return self.confine(p)

    def steps_to(self, points, origin, axes):
        steps, own = np.zeros((len(points), NORTH)), slice(self.first, NORTH)
        steps[:, own] = np.linalg.solve(axes[own, own], (points - origin)[:, own].T).T
        return steps

    def span(self, p, duration):
        in_band = 3 * p[F_IN] / (8 * p[FDOT]) * (1 - (p[F_IN] / self.tranches.f_max) ** (8 / 3))
        return np.clip(0.995 * in_band, self.tranches.length, duration)

    def slopes(self, p, span, shares):
        """Of the phase, by each coordinate: (8, node)."""
        t, slopes = span * shares, np.zeros((NORTH, len(shares)))
        inward = np.diff(self.pn_range)[0] * (1 if p[PN] < np.mean(self.pn_range) else -1)
        steps = {PN: 0.05 * inward, E2: 1e-5, FDOT: min(2 / span**2, 0.3 * p[FDOT]), F_IN: 1 / span}
        for axis, step in steps.items():
            pair = self.templates(np.array([p, p + step * np.eye(9)[axis]]))
            slopes[axis] = np.diff(phases(pair, t), axis=0)[0] / step
        f = p[F_IN] * remaining(p[FDOT] / p[F_IN], t) ** (-3 / 8)
        slopes[[X, Y]] = 2 * np.pi * f * centre(self.tranches.orbits, t)[0][:, :2].T
        return slopes

    def metric_root(self, p, n_segments, duration):
        """Rows whose products with a step, squared, add up to its mismatch."""
        shares, weights = quadrature(n_segments)
        slopes = self.slopes(p, self.span(p, duration), shares.ravel()).reshape(-1, *shares.shape)
        slopes = (slopes - np.average(slopes, -1, weights, keepdims=True)) * np.sqrt(weights)
        ranges = np.ones(NORTH)
        ranges[[PN, E2, FDOT, F_IN]] = np.diff(
            [self.pn_range, (0, self.e2_max), self.fdot_range(p), (self.low[1], self.high[1])]
        )[:, 0]
        return np.vstack([slopes.reshape(NORTH, -1).T, np.diag(np.sqrt(0.6) / ranges)])

    def along_ridge(self, point, duration, count):
        span, shares = self.span(point, duration), np.linspace(0.01, 0.85, 16)
        slopes = self.slopes(point, span, shares)[X:]
        scale = np.r_[1, 1, np.abs(slopes[2:]).max(axis=1)]
        design = np.vstack([slopes / scale[:, None], np.ones(16)])
        correction = np.linalg.pinv(np.hstack([design, 3 * np.eye(5, 2)]))[:16, :4] / scale
        points = np.tile(point, (count + 1, 1))
        points[1:, PN] = np.linspace(*self.pn_range, count)
        points[1:, E2] = np.resize([0, point[E2], 0.4 * self.e2_max, 0, self.e2_max], count)
        for _ in range(4):
            phase = phases(self.templates(points), span * shares)
            error = phase - phase[0] + (points - point)[:, X:FDOT] @ slopes[:2]
            points[:, X:NORTH] -= error @ correction
            self.confine(points)
        return points


def peaks(coordinates, values):
    """Indices of the points with no better one within a unit distance, the best first."""
    order = np.argsort(-values, kind="stable")
    near = np.linalg.norm(coordinates[order, None] - coordinates[order], axis=-1) < 1
    return order[~np.tril(near, -1).any(axis=1)]


def _start(chart, origins, axes, rung, key):
    swarm, member = np.ogrid[: len(origins), : rung.particles]
    if not rung.wide:
        wider = 1 + 2.5 * uniform(key, (swarm, 2**32 - 1, 0), 1)[..., 0]
        width = np.where(swarm < rung.restarts, wider, member > 0)
        return rung.spread * width[..., None] * normal(key, (swarm, member, 0), 8)
    u, low, high = uniform(key, (swarm, member, 0), 8), chart.low[:8], chart.high[:8]
    t = low + (high - low) * u
    near = chart.templates(origins)[:, None, :8] + rung.spread * (high - low) * (u - 0.5)
    t[..., :2] = reflect(near, low, high)[..., :2]
    t[..., 5], t[..., 6] = np.arcsin(2 * u[..., 5] - 1), np.arccos(2 * u[..., 6] - 1)
    points = map(points_of, np.pad(t, ((0, 0), (0, 0), (0, 1))))
    return np.array(list(map(chart.steps_to, points, origins, axes)))


def run_swarms(chart, objective, origins, axes, rung, key):
    swarm, member = np.ogrid[: len(origins), : rung.particles]
    best = position = _start(chart, origins, axes, rung, key)
    velocity, best_value = np.zeros_like(best), np.full(best.shape[:2], -np.inf)
    for step, (move, spread) in enumerate(rung.moves):
        leader = best[swarm, best_value.argmax(axis=1, keepdims=True)]
        if move == Move.RESAMPLE:
            position = leader + spread * normal(key, (swarm, member, step), 8)
        elif move == Move.ITERATE:
            own, social = np.split(uniform(key, (swarm, member, step), 16), 2, axis=-1)
            velocity = 0.6 * velocity + 1.5 * (
                own * (best - position) + social * (leader - position)
            )
            position = position + velocity
        value = objective(chart.templates(chart.place(origins, axes, position)))
        best = np.where((value > best_value)[..., None], position, best)
        best_value = np.maximum(value, best_value)
    kept = swarm, member if rung.wide else best_value.argmax(axis=1, keepdims=True)
    points, values = chart.place(origins, axes, best[kept]).reshape(-1, 9), best_value[kept].ravel()
    steps = np.column_stack([chart.steps_to(points, origins[0], axes[0]), points[:, NORTH]])
    keep = peaks(steps / SAME_PEAK, values)
    return points[keep], values[keep]


def best_tracks(lattice, best, best_sky, threshold, radius):
    g, items = lattice.geometry, np.arange(len(best))
    values = best + items * 0x9E3779B9 % 2**32 / 2**32
    chosen = items[values >= threshold]
    odd, index = np.divmod(chosen, len(best) // 2)
    row = np.searchsorted(lattice.row_starts, 2 * index + odd, side="right") - 1
    log_f = lattice.first_log_f[row] + (2 * index + odd - lattice.row_starts[row]) * g.log_step
    tracks = np.column_stack([log_f, lattice.growth[row], g.sky[best_sky[chosen]]])
    return tracks[peaks(tracks @ g.root.T / radius, values[chosen])]


def matched_points(chart, g, tracks, stride):
    own = np.maximum(tracks[:, 1], g.growth_range[0])
    points = np.tile([0, 0, TYPICAL_PN, 0, 0, 0, 0, 0, 1], (len(tracks), 1))
    points[:, [X, Y]], points[:, F_IN] = tracks[:, 2:], np.exp(tracks[:, 0])
    points[:, FDOT] = points[:, F_IN] * own
    actual = np.log(binary_of(chart.templates(points)[:, None]).frequency(g.times))
    misses = tracks[:, :1] + g.tracks(own)[0] - actual
    for p, track, growth, miss in zip(points, tracks, own, misses, strict=True):
        lever, used = g.times / remaining(growth, g.times), slice(None, None, -stride)
        faster, higher = np.polyfit(lever[used], miss[used], 1, w=np.sqrt(g.weights[used]))
        growth, delay = track[1] + faster, track[2:] @ centre(g.seen.orbits, 0.0)[0][:2]
        p[F_IN] *= np.exp(higher - growth * delay)
        p[FDOT] = p[F_IN] * growth / remaining(growth, -delay)
    return chart.confine(points)


def lay_out(corners, edges, tranches, resolution):
    """Some fields of each row, for (mass, corner) templates of at least two masses."""
    binary, seconds = binary_of(corners[:, :, None]), np.diff(edges) * tranches.length
    ends = binary.time_at(tranches.f_max)
    track = binary.track(np.minimum((edges[:-1] + edges[1:]) / 2 * tranches.length, ends))
    f_low, f_high, rate = track.f.min(1), track.f.max(1), track.fdot / (track.f / 0.01) ** (11 / 3)
    top, slowest, fastest = f_high.max(0), rate.min((0, 1)), rate.max((0, 1))
    per_rate = (top / 0.01) ** (11 / 3)
    layers = np.ceil((fastest - slowest) * per_rate * seconds**2 / resolution.chirp_step)
    middle = (f_low + f_high) / 2
    shear = np.where(layers > 1, np.maximum(middle[-1] - middle[0], 0) / layers, 0)

    def layer(rate, slack):
        return np.clip(
            np.floor((rate - slowest) * layers / (fastest - slowest) + slack), 0, layers - 1
        )

    margin = resolution.margin / seconds + 1.03e-4 * top + 510 * fastest * per_rate
    low = (f_low[:-1] - shear * layer(rate.max(1)[1:], 0.25)).min(axis=0) - margin
    high = (f_high[1:] - shear * layer(rate.min(1)[:-1], -0.25)).max(axis=0) + margin
    density = resolution.cells_per_bin * seconds
    cells = 16 * np.ceil(((high - low) * density + 1) / 16)
    first = (low + high) / 2 * density - (cells - 1) / 2
    fields = {"top_f": top, "rate": slowest, "layers": layers, "cells": cells, "first": first}
    return {name: v[edges[:-1] * tranches.length < ends.max()] for name, v in fields.items()}


def phases_at_lisa(templates, fit, times, orbits):
    """Less their mean, with the Doppler phase of the fit's frequencies."""
    delay = sky_basis(templates[:, 4], templates[:, 5])[0] @ centre(orbits, times)[0].T
    phase = phases(templates, times) - 2 * np.pi * binary_of(fit).frequency(times) * delay
    return phase - phase.mean(axis=1, keepdims=True)
