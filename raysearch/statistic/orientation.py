"""Inclination and polarisation from the sums that `Table.maximised` returns."""

import numpy as np

from raysearch.common import Array
from raysearch.families.template import with_values
from raysearch.physics.response import orientation

RIDGE = 1e-5  # added to M, for data too short to tell the two modes apart


def _hermitian(columns: Array) -> Array:
    plus, cross, real, imaginary = columns.astype(float).T
    mixed = real + 1j * imaginary
    return np.array([[plus, mixed], [np.conj(mixed), cross]]).transpose(2, 0, 1)


def matrices(sums: Array) -> tuple[Array, Array]:
    """X and M, each (n, 2, 2). For one segment, Υ of the amplitudes c is c* X c / c* M c."""
    return _hermitian(sums[:, 1:5]), _hermitian(sums[:, 5:9])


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


def oriented(templates: Array, sums: Array) -> Array:
    """The templates, with the inclination and polarisation that maximise Υ."""
    inclination, polarisation = orientation(
        np.array([*map(_best_amplitudes, sums.tolist())], complex)
    )
    return with_values(templates, inclination=inclination, polarisation=polarisation)
