"""The lattice's two kernels in NumPy: slow, and the measure of the compiled ones."""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import PAPER_BINS, Tranches
from raysearch.search.stages.lattice import Lattice
from raysearch.statistic.reference import SLOWEST_CHIRP, fresnel_transform

LOUDEST_CELL = 63


def map_cells(lattice: Lattice, tranches: Tranches, cells: Array) -> Array:
    """The unrounded values of some cells of the maps, from the Fresnel sum over tranches."""
    geometry, lines, weights = lattice.geometry, lattice.layout[0], lattice.weights(tranches)
    values = []
    for cell in cells:
        line = np.searchsorted(lines.starts, cell, side="right") - 1
        segment, growth = lines.segment[line], float(lines.growth[line])
        f0 = float(lines.f[line]) * np.exp((cell - lines.starts[line]) * geometry.log_step)
        rows = np.arange(*geometry.edges[segment : segment + 2])[:, None]
        log_left = np.log1p(-8 / 3 * growth * (tranches.times[rows] - geometry.times[segment]))
        cycles = -3 / 5 * f0 / growth * np.expm1(5 / 8 * log_left)
        centre = f0 * np.exp(-3 / 8 * log_left) * tranches.length - tranches.first_bin
        chirp = f0 * growth * np.exp(-11 / 8 * log_left) * tranches.length**2
        bins = np.ceil(centre).astype(int) + np.arange(PAPER_BINS) - PAPER_BINS // 2
        kernel = fresnel_transform(centre - bins, np.maximum(chirp, SLOWEST_CHIRP))
        gain = tranches.gain[rows, np.rint(centre).astype(int)]
        y = gain * (kernel * np.exp(2j * np.pi * cycles))[..., None]
        overlap = (np.conj(y) * tranches.spectra[rows, bins]).sum(axis=(0, 1))
        norm = (np.abs(y) ** 2).sum(axis=(0, 1))
        power = np.divide(np.abs(overlap) ** 2, norm, out=np.full(3, 2.0), where=norm > 0)
        values.append(min(power @ weights[segment], LOUDEST_CELL))
    return np.array(values)


def cells_crossed(lattice: Lattice) -> Array:
    """(row, sky point, segment): the map cells under the first point of each row."""
    crossings = map(lattice.device.download, lattice.layout[1])
    row_line, row_shift, sky_line, sky_shift, origin = crossings
    line, shift = row_line[:, None] + sky_line, row_shift[:, None] + sky_shift
    return origin[line.astype(int)] + shift.astype(int)


def scores(lattice: Lattice, maps: Array) -> tuple[Array, Array]:
    """As `Lattice.scores`."""
    best, best_sky = [], []
    for cells, length in zip(cells_crossed(lattice), np.diff(lattice.row_starts), strict=True):
        sums = maps[cells[..., None] + np.arange(length)].sum(axis=1)
        best.append(sums.max(axis=0))
        best_sky.append(sums.argmax(axis=0))
    top, where = (np.concatenate(rows).reshape(-1, 2).T.ravel() for rows in (best, best_sky))
    return top, where
