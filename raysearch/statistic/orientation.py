"""Inclination and polarisation from the sums that `Table.maximised` returns."""

import numpy as np

from raysearch.common import Array, Real
from raysearch.families.template import with_values
from raysearch.physics.response import orientation, polarisation_weights

RIDGE = 1e-5  # added to M, for data too short to tell the two modes apart


def _hermitian(columns: Array) -> Array:
    plus, cross, real, imaginary = columns.astype(float).T
    mixed = real + 1j * imaginary
    return np.array([[plus, mixed], [np.conj(mixed), cross]]).transpose(2, 0, 1)


def matrices(sums: Array) -> tuple[Array, Array]:
    """X and M, each (n, 2, 2). For one segment, Υ of the amplitudes c is c* X c / c* M c."""
    return _hermitian(sums[:, 1:5]), _hermitian(sums[:, 5:9])


def at_angles(sums: Array, inclination: Real, polarisation: Real) -> tuple[Array, Array]:
    """c* X c and c* M c, for the amplitudes c of these angles."""
    c = np.broadcast_to(polarisation_weights(inclination, polarisation), (len(sums), 2))
    x, m = (np.einsum("ni,nij,nj->n", c.conj(), a, c).real for a in matrices(sums))
    return np.maximum(x, 0), np.maximum(m, 0)


def upsilon_at(sums: Array, inclination: Real, polarisation: Real) -> Array:
    """Υ₁ for these angles."""
    x, m = at_angles(sums, inclination, polarisation)
    return x / (m + 1e-300)


def _best_amplitudes(sums: list[float]) -> tuple[complex, complex]:
    """The eigenvector of X over M with the larger eigenvalue."""
    x_plus, x_cross, x_mixed = sums[1], sums[2], complex(*sums[3:5])
    plus, cross, mixed = sums[5] + RIDGE, sums[6] + RIDGE, complex(*sums[7:9])
    volume = plus * cross - abs(mixed) ** 2
    half = (x_plus * cross + x_cross * plus) / 2 - (x_mixed * mixed.conjugate()).real
    gap = half**2 - volume * (x_plus * x_cross - abs(x_mixed) ** 2)
    value = (half + max(gap, 0) ** 0.5) / volume
    # Either row of X - value M gives it. The larger is the more exact.
    plus, cross, mixed = value * plus - x_plus, value * cross - x_cross, x_mixed - value * mixed
    if plus > cross:
        return mixed, plus
    return (cross, mixed.conjugate()) if cross > 0 else (1, 0)  # without data, any will do


def best_angles(sums: Array) -> tuple[Array, Array]:
    """The inclinations and polarisations that maximise Υ."""
    return orientation(np.array([*map(_best_amplitudes, sums.tolist())], complex))


def oriented(templates: Array, sums: Array) -> Array:
    """The templates, with the inclination and polarisation that maximise Υ."""
    inclination, polarisation = best_angles(sums)
    return with_values(templates, inclination=inclination, polarisation=polarisation)
