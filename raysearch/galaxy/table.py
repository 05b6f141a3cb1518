"""The table of fitted lines: their parameters as users know them, with errors, and which are blended."""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.device.cpu import HOST
from raysearch.families.family import Angles, Signal
from raysearch.families.galactic import GALACTIC, HEAVIEST
from raysearch.galaxy.levels import noise_levels
from raysearch.galaxy.lines import (
    AMPLITUDES,
    BRAKING,
    COLUMNS,
    DIRECTION,
    FDOT,
    F,
    Span,
    amplitudes_of,
)
from raysearch.galaxy.moves import Judge, Moves
from raysearch.galaxy.residual import Residual
from raysearch.galaxy.windows import UNKNOWNS
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.response import orientation, sky_angles, sky_basis

# A line is blended if its neighbours could make up more than this share of its SNR², or if its ḟ is
# this many errors beyond that of any Galactic binary.
SHARED, TOO_FAST = 0.25, 2.0
DRAWS = 64  # from each line's covariance, whose scatter gives its errors
WITH_ERRORS = "f_in", "fdot", "longitude", "latitude", "amplitude", "inclination", "polarisation"
TURNS = {"longitude": 2 * np.pi, "polarisation": np.pi / 2}  # the angles that wrap around


def described(lines: Array, span: Span) -> dict[str, Array]:
    """With the frequency and its derivative at the first sample, at the barycentre."""
    amplitudes, (f, fdot, braking) = amplitudes_of(lines), np.moveaxis(lines[..., :3], -1, 0)
    circular = np.abs(amplitudes @ [[1, 1], [1j, -1j]]) ** 0.5
    before = span.duration / 2 + lines[..., DIRECTION] @ span.mean_position
    fddot = (1 + braking) * 11 / 3 * fdot**2 / f
    values = (
        f - before * (fdot - before * fddot / 2),
        fdot - before * fddot,
        *sky_angles(lines[..., DIRECTION]),
        STRAIN_UNIT * circular.mean(axis=-1) ** 2,
        *orientation(amplitudes),
    )
    return dict(zip(WITH_ERRORS, values, strict=True))


def as_signals(lines: Array, span: Span) -> list[Signal]:
    table = described(lines, span)
    shapes = np.c_[table["f_in"], table["fdot"]].tolist()
    angles = np.transpose([table[name] for name in Angles._fields]).tolist()
    return [Signal(GALACTIC, tuple(s), Angles(*a)) for s, a in zip(shapes, angles, strict=True)]


def _covariances(lines: Array, judge: Judge) -> tuple[Array, Array]:
    """Of each line's unknowns, with its neighbours free; and the share of its SNR² that they could
    make up by their amplitudes."""
    (linear, shapes), period = UNKNOWNS, judge.band.span.period
    covariances, shared = np.empty((len(lines), *[linear + shapes] * 2)), np.empty(len(lines))
    for own, fisher in judge.fishers(Moves.refits(lines, np.arange(len(lines)), period)):
        end = len(fisher[0]) // (linear + shapes) * linear
        fisher *= 1 + 1e-5 * np.eye(len(fisher[0]))  # the kernel's sums are rounded
        first = np.r_[:linear, end : end + shapes]
        covariances[own] = np.linalg.inv(fisher)[:, first[:, None], first]
        marginal = np.linalg.inv(np.linalg.inv(fisher[:, :end, :end])[:, :linear, :linear])
        a = lines[own, AMPLITUDES]
        needed, alone = (
            np.einsum("na,nab,nb->n", a, m[:, :linear, :linear], a) for m in (marginal, fisher)
        )
        shared[own] = 1 - needed / (alone + 1e-30)
    return covariances, shared


def _drawn(lines: Array, covariances: Array, period: float) -> Array:
    """(DRAWS, line, column). The draws are the same for all, and have exactly unit covariance."""
    unit = np.linalg.qr(np.random.default_rng(0).standard_normal((DRAWS, sum(UNKNOWNS))))[0]
    scales = np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
    values, vectors = np.linalg.eigh(covariances / scales[:, None] / scales[..., None])
    roots = scales[..., None] * vectors * np.sqrt(DRAWS * np.maximum(values, 0))[:, None]
    amplitudes, (offset, drift, braking, along_u, along_v) = np.split(
        np.einsum("nab,db->adn", roots, unit), UNKNOWNS[:1]
    )
    _, u, v = sky_basis(*sky_angles(lines[:, DIRECTION]))
    steps = np.empty((DRAWS, len(lines), COLUMNS))
    steps[..., F], steps[..., FDOT] = offset / period, drift / period**2
    steps[..., BRAKING] = braking
    steps[..., DIRECTION] = along_u[..., None] * u + along_v[..., None] * v
    steps[..., AMPLITUDES] = np.moveaxis(amplitudes, 0, -1)
    return lines + steps


def table_of(lines: Array, residual: Residual) -> dict[str, Array]:
    """For sorted lines, in the noise that is left without them."""
    span, levels = residual.span, noise_levels(residual, lines)
    covariances, shared = _covariances(lines, Judge(HOST, residual, levels))
    table, drawn = described(lines, span), described(_drawn(lines, covariances, span.period), span)
    table["snr"] = np.sqrt(residual.powers(lines) / levels[(lines[:, F] * span.period).astype(int)])
    for name in WITH_ERRORS:
        deviations = drawn[name] - table[name]
        if turn := TURNS.get(name):
            deviations = (deviations + turn / 2) % turn - turn / 2
        table[f"{name}_error"] = np.sqrt(np.mean(deviations**2, axis=0))
    fastest = newtonian_fdot(HEAVIEST, lines[:, F]) + TOO_FAST * table["fdot_error"]
    return table | {"blended": (shared > SHARED) | (np.abs(table["fdot"]) > fastest)}
