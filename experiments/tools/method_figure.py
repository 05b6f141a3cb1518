"""Draw docs/method.png from a real search: a source of SNR 14, like the one the paper misses.

python experiments/tools/method_figure.py docs/method.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from raysearch.conditioning.tranches import model_tranches
from raysearch.device.cpu import CpuDevice
from raysearch.families.source import Source
from raysearch.physics.constants import DAY
from raysearch.record.drawing import ACCENT
from raysearch.search.chart import Chart
from raysearch.search.climb import run_climb
from raysearch.search.geometry import Geometry
from raysearch.search.observation import Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.ladder import LadderSettings, block_rungs
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.lattice_reference import group_cells, map_origins
from raysearch.search.stages.seeds import best_points
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

rng, device, segments = np.random.default_rng(0), CpuDevice(), 48
data = model_tranches(730.5 * DAY, 10_800).band(0.028, 0.031).redrawn(rng)
inject(data, Source("", 7.0, 0.028, 0.9, 0, 1.9, 0.65, 1.05), 14)
tile = Tile((6.8, 7.2), (0.0279, 0.0281))
chart = Chart(Resident.of(device, data), *Region().bounds(tile))
lattice = Lattice(chart, Geometry(tile, Observation.of(data), segments, LadderSettings.mismatch))
blocks = Table.of_blocks(chart.resident, Footprint.box(*chart.bounds), lattice.geometry.block_edges)
powers, rows = lattice.maps(blocks), lattice.crossings
found = lattice.scores(powers)
maps, sums, scores = map(device.download, (powers, found.sums, found.best))

figure = Figure((11, 3.3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
row = np.searchsorted(rows.row_starts, scores.argmax(), side="right") - 1
point = scores.argmax() - rows.row_starts[row]
variants, origins, cells = group_cells(lattice)[row] + point, map_origins(lattice), []
starts = np.append(device.download(rows.of_groups["starts"]), rows.group_cells)
for helicity, cell in zip(
    *np.divmod(variants[sums[variants].sum(axis=1).argmax()], rows.group_cells), strict=True
):
    slope = np.searchsorted(starts, cell, side="right") - 1
    length = np.diff(starts)[slope] // rows.n_curves
    curve, offset = divmod(cell - starts[slope], length)
    cells += list(helicity * rows.map_cells + origins[slope][curve] + offset)
left.imshow(
    maps[cells + np.arange(-20, 21)[:, None]],
    cmap="Blues",
    aspect="auto",
    extent=(0, segments, -20.5, 20.5),
)
left.set(
    title="1. Maps of power, along the best track", xlabel="segment", ylabel="cells from the track"
)
middle.plot(scores[rows.row_starts[row] : rows.row_starts[row + 1]], lw=0.5)
middle.plot(point, scores.max(), "o", mfc="none", color=ACCENT)
middle.set(
    title="2. Their sums, for one row of the lattice",
    xlabel="ln f_in, in cells",
    ylabel="best score over the sky",
)

optimiser, points = Optimiser(chart, rng), best_points(lattice, found, 3000)
for rung in block_rungs(segments, 3000, LadderSettings.segments):
    points = optimiser.best_first(blocks, points, rung.segments, rung.points).points
    points, values = run_climb(chart, blocks, points, rung, 0).peaks(chart, rung.points)
    values = device.download(values)
    right.plot([str(rung.segments)] * len(values), values, ".", color="0.5", ms=3)
    right.plot([str(rung.segments)], values[0], "o", color=ACCENT)
right.set(title="3. The ladder's survivors", xlabel="segments", ylabel="Υ above the mean of noise")
figure.savefig(sys.argv[1], dpi=90)
