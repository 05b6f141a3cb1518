"""Inclination and polarisation from the sums that `Table.maximised` returns."""

import numpy as np

from raysearch.common import Array
from raysearch.physics.response import orientation
from raysearch.physics.source import with_values


def _hermitian(columns: Array) -> Array:
    plus, cross, real, imaginary = columns.astype(float).T
    mixed = real + 1j * imaginary
    return np.array([[plus, mixed], [np.conj(mixed), cross]]).transpose(2, 0, 1)


def matrices(sums: Array) -> tuple[Array, Array]:
    """X and M, each (n, 2, 2). For one segment, Υ of the amplitudes c is c* X c / c* M c."""
    return _hermitian(sums[:, 1:5]), _hermitian(sums[:, 5:9])


def oriented(templates: Array, sums: Array) -> Array:
    """The templates, with the inclination and polarisation that maximise Υ."""
    x, m = matrices(sums)
    values, vectors = np.linalg.eig(np.linalg.solve(m + 1e-5 * np.eye(2), x))
    best = vectors[np.arange(len(x)), :, values.real.argmax(axis=1)]
    inclination, polarisation = orientation(best)
    return with_values(templates, inclination=inclination, polarisation=polarisation)
