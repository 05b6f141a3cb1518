"""The lattice's maps and sums in NumPy: slow, and the measure of the compiled ones."""

from itertools import product

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import PAPER_BINS, Tranches
from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.search.stages.crossings import Lines
from raysearch.search.stages.lattice import LOUDEST_CELL, Lattice
from raysearch.statistic.reference import SLOWEST_CHIRP, fresnel_transform


def map_lines(lattice: Lattice) -> Lines:
    """On the host."""
    return Lines(*map(lattice.device.download, lattice.crossings.lines))


def map_cells(lattice: Lattice, tranches: Tranches, cells: Array) -> Array:
    """The unrounded values of some cells of the maps, from the Fresnel sum over tranches."""
    geometry, lines, weights = lattice.geometry, map_lines(lattice), lattice.weights
    values = []
    for copy, cell in zip(*np.divmod(cells, lattice.crossings.map_cells), strict=True):
        line = np.searchsorted(lines.line_starts, cell, side="right") - 1
        segment, growth = lines.line_segment[line], float(lines.line_growth[line])
        f0 = float(lines.line_f[line]) * np.exp(
            (cell - lines.line_starts[line]) * geometry.log_step
        )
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
        a, e, _ = overlap / np.sqrt(norm + 1e-300)
        circular = (-1) ** copy * 2 * (a.conj() * e).imag  # (|A - iE|² - |A + iE|²) / 2
        value = power @ weights[segment] + lattice.polarised[segment] * circular
        values.append(min(value, LOUDEST_CELL))
    return np.array(values)


def _on_host(arguments: dict) -> dict:
    return {k: v.device.download(v) if isinstance(v, Buffer) else v for k, v in arguments.items()}


def map_origins(lattice: Lattice) -> list[Array]:
    """For each slope, (line, segment of its group): the map cells under its lines' first cells."""
    a, origins = _on_host(lattice.crossings.of_groups), []
    for (group, first, length), own in zip(a["slopes"], a["crossings"], strict=True):
        more = a["curves"][slice(*a["parts"][group : group + 2])]
        line, shift = (own[: len(more), None] + more).T.astype(int) if length else (0, 0)
        origins.append(a["line_origin"][line] + first + shift)
    return origins


def group_cells(lattice: Lattice) -> Array:
    """(row, variant, group): the cells of the groups' lines under the first point of each row."""
    a = _on_host(lattice.crossings.of_tracks)
    both = a["row_crossings"][:, None] + a["sky_crossings"]  # (row and bend, sky, group, axis)
    shift, slope, curve = both.reshape(a["n_rows"], -1, a["n_groups"], 3).T.astype(int)
    origin, length = np.moveaxis(a["slope_lines"][slope], -1, 0)
    cells = (origin + curve * length + shift).T.reshape(a["n_rows"], 1, -1, *both.shape[1:3])
    return (cells + a["copies"][:, None]).reshape(a["n_rows"], -1, a["n_groups"])


def batch_size(n_groups: int) -> int:
    """The variants that are scored together: `Tracks::batch` in cuda/lattice.h."""
    room = constant("MOST_ORIGINS") // (constant("ROWS") * n_groups)
    return min(constant("BATCH"), 1 << room.bit_length() - 1)


def sweep(lattice: Lattice, maps: Array, floors: list[int], gain: int) -> list[Array]:
    """As `Lattice.sweep`."""
    slopes, lines = lattice.device.download(lattice.crossings.of_groups["slopes"]), []
    crossed = list(zip(slopes, map_origins(lattice), strict=True))
    copies = maps.reshape(lattice.geometry.n_helicities, -1)
    for copy, ((group, _, length), origins) in product(copies, crossed):
        if length:
            total = copy[origins[..., None] + np.arange(length)].sum(axis=1, dtype=int)
            total -= floors[group]
            lines.append((np.clip(total, 0, 255 * 256 // gain) * gain + 128).ravel() // 256)
    sums, best, batches = np.concatenate(lines), [], []
    for cells, length in zip(
        group_cells(lattice), np.diff(lattice.crossings.row_starts), strict=True
    ):
        scores = np.minimum(sums[cells[..., None] + np.arange(length)].sum(axis=1), 255)
        best.append(scores.max(axis=0))
        last_best = len(scores) - 1 - scores[::-1].argmax(axis=0)
        batches.append(last_best // batch_size(cells.shape[1]) % 256)
    return [sums, np.concatenate(best), np.concatenate(batches)]
