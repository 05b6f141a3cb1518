"""The search's kernels in NumPy: slow, and the measure of those in cuda/.

Those of Υ, the maps and the lattice's sums are in the package, for a worker's start-up check.
"""

import numpy as np

from raysearch.families.inspiral import Binary, pn_coefficient
from raysearch.families.template import chirp_of
from raysearch.physics.constants import ARM, DAY
from raysearch.physics.masses import symmetric_mass_ratio
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.orbits import centre
from raysearch.physics.response import sky_basis
from raysearch.search.chart import (
    CHI,
    COS_I,
    E2,
    F_IN,
    FDOT,
    NORTH,
    PN,
    X,
    Y,
    meeting,
    quadrature,
    rate_range,
)
from raysearch.search.geometry import remaining
from raysearch.search.peaks import SAME_PEAK
from raysearch.search.stages.lattice_reference import batch_size, group_cells
from raysearch.search.swarm import Move
from raysearch.statistic.knots import smooth_span


def philox(counter, key):
    """Four words for each (..., 4) counter."""
    w, keys = list(np.moveaxis(np.asarray(counter, np.uint64), -1, 0)), [key % 2**32, key >> 32]
    for _ in range(10):
        (a_high, a) = divmod(0xD2511F53 * w[0], 2**32)
        (b_high, b) = divmod(0xCD9E8D57 * w[2], 2**32)
        w = [b_high ^ w[1] ^ keys[0], b, a_high ^ w[3] ^ keys[1], a]
        keys = [(keys[0] + 0x9E3779B9) % 2**32, (keys[1] + 0xBB67AE85) % 2**32]
    return np.stack(w, axis=-1)


def uniform(key, names, count):
    """`count` numbers of each sequence, which three words name."""
    names = [np.asarray(name)[..., None] for name in names]
    words = philox(np.stack(np.broadcast_arrays(*names, np.arange(-(-count // 4))), axis=-1), key)
    return ((words.reshape(*words.shape[:-2], -1)[..., :count] >> 9) + 0.5) / 2**23


def normal(key, names, count):
    u = uniform(key, names, count + count % 2)
    pairs = np.sqrt(-2 * np.log(u[..., ::2])) * np.exp(2j * np.pi * u[..., 1::2])
    return np.ascontiguousarray(pairs).view(float)[..., :count]


def reflect(value, low, high):
    cycles = (value - low) / (2 * (high - low) + 1e-300)
    return low + 2 * (high - low) * np.abs(cycles - np.rint(cycles))


def phases(templates, times):
    return chirp_of(templates[..., None, :]).track(times).phase


class Chart:
    def __init__(self, tranches, low, high, free_angles=False):
        self.tranches, self.low, self.high = tranches, low, high
        self.first = COS_I if free_angles else CHI
        self.rates = rate_range(low, high, tranches.duration)
        self.limits = {
            CHI: (low[8], high[8]),
            PN: (pn_coefficient(high[2]), pn_coefficient(low[2])),
            E2: (low[3] ** 2, high[3] ** 2),
        }

    def templates(self, points):
        cos_i, psi, spin, pn, e2, x, y, fdot, f, north = np.moveaxis(points, -1, 0)
        ratios = np.geomspace(self.high[2], self.low[2], 100_000)
        eta = np.interp(pn, pn_coefficient(ratios), symmetric_mass_ratio(ratios))
        spread = np.sqrt(np.maximum(1 - 4 * eta, 0))
        shape = (1 - spread) / (1 + spread), np.sqrt(np.abs(e2))
        mass, life = (fdot / newtonian_fdot(1.0, f)) ** 0.6, 3 / 8 * f / fdot
        left = meeting(life, self.tranches.duration)
        for _ in range(5):
            taken = Binary(mass, f, *shape, spin, spin).time_at(f * left ** (-3 / 8))
            mass = mass * (taken / (life * (1 - left))) ** 0.6
        sky = np.arctan2(y, x) % (2 * np.pi), north * np.arccos(np.minimum(np.hypot(x, y), 1))
        return np.stack([mass, f, *shape, *sky, np.arccos(cos_i), psi % np.pi, spin], axis=-1)

    def fdot_range(self, p):
        return [rate * p[..., F_IN] ** (11 / 3) for rate in self.rates]

    def place(self, origins, axes, steps):
        """(swarm, particle, 10), from (swarm, particle, 9) steps."""
        p = np.repeat(origins[:, None], steps.shape[1], axis=1)
        p[..., :NORTH] += steps @ axes.transpose(0, 2, 1)

        def move(axis, target):
            column = axes[:, None, :, axis] / axes[:, None, None, axis, axis]
            p[..., :NORTH] += column * (target - p[..., axis])[..., None]

        p[..., COS_I] = reflect(p[..., COS_I], -1, 1)
        for axis, limits in self.limits.items():
            move(axis, reflect(p[..., axis], *limits))
        radius = np.hypot(p[..., X], p[..., Y])
        p[..., NORTH] *= 1 - 2 * (np.rint(radius / 2) % 2)
        x, y = (p[..., axis] * reflect(radius, -1, 1) / radius for axis in (X, Y))
        move(X, x)
        move(Y, y)
        p[..., F_IN] = reflect(p[..., F_IN], self.low[1], self.high[1])
        move(FDOT, reflect(p[..., FDOT], *self.fdot_range(p)))
        p[..., F_IN] = np.clip(p[..., F_IN], self.low[1], self.high[1])
        return p

    def steps_to(self, points, origin, axes):
        steps, own = np.zeros((len(points), NORTH)), slice(self.first, NORTH)
        steps[:, own] = np.linalg.solve(axes[own, own], (points - origin)[:, own].T).T
        return steps

    def span(self, p, duration):
        in_band = 3 * p[F_IN] / (8 * p[FDOT]) * (1 - (p[F_IN] / self.tranches.f_max) ** (8 / 3))
        return np.clip(0.995 * in_band, self.tranches.length, duration)

    def slopes(self, p, span, shares):
        """Of the phase, by each coordinate: (9, node)."""
        t, slopes = span * shares, np.zeros((NORTH, len(shares)))
        inward = np.diff(self.limits[PN])[0] * (1 if p[PN] < np.mean(self.limits[PN]) else -1)
        steps = {
            CHI: 0.05,
            PN: 0.05 * inward,
            E2: 1e-5 + 0.02 * np.diff(self.limits[E2])[0],
            FDOT: min(2 / span**2, 0.3 * p[FDOT]),
            F_IN: 1 / span,
        }
        for axis, step in steps.items():
            pair = self.templates(np.array([p, p + step * np.eye(10)[axis]]))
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
        ranges[[CHI, PN, E2, FDOT, F_IN]] = np.diff(
            [
                (-1, 1),
                self.limits[PN],
                self.limits[E2],
                self.fdot_range(p),
                (self.low[1], self.high[1]),
            ]
        )[:, 0]
        return np.vstack([slopes.reshape(NORTH, -1).T, np.diag(np.sqrt(0.6) / ranges)])


def peaks(coordinates, values):
    """Indices of the points with no better one within a unit distance, the best first."""
    order = np.argsort(-values, kind="stable")
    near = np.linalg.norm(coordinates[order, None] - coordinates[order], axis=-1) < 1
    return order[~np.tril(near, -1).any(axis=1)]


def _start(chart, origins, axes, rung, key):
    swarm, member = np.ogrid[: len(origins), : rung.particles]
    if not rung.wide:
        return rung.spread * (member > 0)[..., None] * normal(key, (swarm, member, 0), 9)
    u, origin = uniform(key, (swarm, member, 0), 9).T, origins.T[:, None]

    def near(axis, value, low, high):
        return reflect(value + rung.spread * (high - low) * (u[axis] - 0.5), low, high)

    shape = [low + (high - low) * u[axis] for axis, (low, high) in chart.limits.items()]
    z, f = 2 * u[Y] - 1, near(F_IN, origin[F_IN], chart.low[1], chart.high[1])
    sky = np.sqrt(1 - z**2) * np.exp(2j * np.pi * u[X])
    fdot = near(FDOT, origin[FDOT] / origin[F_IN] ** (11 / 3), *chart.rates) * f ** (11 / 3)
    points = np.array([2 * u[0] - 1, np.pi * u[1], *shape, sky.real, sky.imag, fdot, f, z]).T
    return np.array(list(map(chart.steps_to, points, origins, axes)))


def run_swarms(chart, objective, origins, axes, rung, key):
    swarm, member = np.ogrid[: len(origins), : rung.particles]
    best = position = _start(chart, origins, axes, rung, key)
    velocity, best_value = np.zeros_like(best), np.full(best.shape[:2], -np.inf)
    for step, (move, spread) in enumerate(rung.moves):
        leader = best[swarm, best_value.argmax(axis=1, keepdims=True)]
        if move == Move.RESAMPLE:
            position = leader + spread * normal(key, (swarm, member, step), 9)
        elif move == Move.ITERATE:
            both = uniform(key, (swarm, member, step), 21)
            own, social = both[..., :9], both[..., 12:]
            velocity = 0.6 * velocity + 1.5 * (
                own * (best - position) + social * (leader - position)
            )
            position = position + velocity
        templates = chart.templates(chart.place(origins, axes, position))
        templates[..., 0] = np.clip(templates[..., 0], chart.low[0], chart.high[0])
        value = objective(templates)
        best = np.where((value > best_value)[..., None], position, best)
        best_value = np.maximum(value, best_value)
    kept = swarm, member if rung.wide else best_value.argmax(axis=1, keepdims=True)
    points = chart.place(origins, axes, best[kept]).reshape(-1, 10)
    values = best_value[kept].ravel()
    steps = np.column_stack([chart.steps_to(points, origins[0], axes[0]), points[:, NORTH]])
    keep = peaks(steps / SAME_PEAK, values)
    return points[keep], values[keep]


def best_points(lattice, scores, threshold, radius):
    """The local maxima, as (ln f_in at the lattice's clock, growth, bend, x, y)."""
    g, rows, (sums, best, _) = lattice.geometry, lattice.crossings, scores
    items = np.arange(len(best))
    values = best + items * 0x9E3779B9 % 2**32 / 2**32
    chosen = items[values >= threshold]
    row = np.searchsorted(rows.row_starts, chosen, side="right") - 1
    point = chosen - rows.row_starts[row]
    totals = sums[group_cells(lattice)[row] + point[:, None, None]].sum(axis=-1)
    own = (
        np.arange(totals.shape[1]) // batch_size(len(g.group_sizes)) % 256
        == scores[2][chosen, None]
    )
    bend, sky = np.divmod((own & (totals >= best[chosen, None])).argmax(axis=1), len(g.sky))
    bend %= len(g.bends)
    log_f = rows.first_log_f[row] + point * g.log_step
    tracks = np.column_stack([log_f, rows.growth[row], bend / len(g.bends), g.sky[sky]])
    return tracks[peaks(tracks @ g.root.T / radius, values[chosen])]


ROW = np.dtype(
    [(name, "f4") for name in ("middle", "length", "density", "first", "shear", "rate")]
    + [(name, "f4") for name in ("layer_scale", "top_f", "top_fdot")]
    + [(name, "i4") for name in ("cells", "layers", "start")]
)


def cuts(rows, tranche, resolution):
    """The rows at which knots lie, and those at which short blocks begin. Both end with the last."""
    f, fdot = rows["top_f"].astype(float), rows["top_fdot"].astype(float)
    spacing = resolution.knot_spacing / (1 + np.pi / 2 * ARM * f)
    for_knots = resolution.knot_slack * np.minimum(spacing, smooth_span(f, fdot))
    for_blocks = np.minimum(np.minimum(1.5 * DAY, smooth_span(f, fdot) / 3), np.sqrt(10 / fdot))
    rates = rows["layers"] / rows["layer_scale"].astype(float)
    for_blocks = np.minimum(for_blocks, np.sqrt(0.25 / (fdot * rates / (rows["rate"] + rates))))
    for longest, shift in ((for_knots, 1), (for_blocks, 0)):
        used = np.floor(np.cumsum(rows["length"] * tranche / longest))
        yield np.unique([0, *(np.flatnonzero(np.diff(used)) + shift), len(rows)])


def lay_out(corners, edges, tranches, resolution):
    """Some fields of each row, for (mass, corner) templates of at least two masses."""
    binary, seconds = chirp_of(corners[:, :, None]), np.diff(edges) * float(tranches.length)
    ends = binary.time_at(tranches.f_max)
    track = binary.track(np.minimum((edges[:-1] + edges[1:]) / 2 * tranches.length, ends))
    f_low, f_high, rate = track.f.min(1), track.f.max(1), track.fdot / (track.f / 0.01) ** (11 / 3)
    top, slowest, fastest = f_high.max(0), rate.min((0, 1)), rate.max((0, 1))
    per_rate = (top / 0.01) ** (11 / 3)
    # After the band, all tracks are frozen alike.
    span = np.maximum(fastest - slowest, 1e-6 * slowest)
    layers = np.ceil(span * per_rate * seconds**2 / resolution.chirp_step)
    middle = (f_low + f_high) / 2
    shear = np.where(layers > 1, np.maximum(middle[-1] - middle[0], 0) / layers, 0)
    density = resolution.cells_per_bin * seconds
    shear = np.where(np.diff(edges) == 1, np.rint(shear * density) / density, shear)

    def layer(rate, slack):
        return np.clip(np.floor((rate - slowest) * layers / span + slack), 0, layers - 1)

    margin = resolution.margin / seconds + 1.03e-4 * top + 510 * fastest * per_rate
    low = (f_low[:-1] - shear * layer(rate.max(1)[1:], 0.25)).min(axis=0) - margin
    high = (f_high[1:] - shear * layer(rate.min(1)[:-1], -0.25)).max(axis=0) + margin
    cells = 16 * np.ceil(((high - low) * density + 2) / 16)
    first = np.rint((low + high) / 2 * density - (cells - 1) / 2)
    fields = {"top_f": top, "rate": slowest, "layers": layers, "cells": cells, "first": first}
    return {name: v[edges[:-1] * tranches.length < ends.max()] for name, v in fields.items()}


def phases_at_lisa(templates, fit, times, orbits):
    """Less their mean, with the Doppler phase of the fit's frequencies."""
    delay = sky_basis(templates[:, 4], templates[:, 5])[0] @ centre(orbits, times)[0].T
    phase = phases(templates, times) - 2 * np.pi * chirp_of(fit).frequency(times) * delay
    return phase - phase.mean(axis=1, keepdims=True)
