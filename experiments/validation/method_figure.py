"""Draw docs/method.png from a real search: a source of SNR 14, like the one the paper misses.

python experiments/validation/method_figure.py docs/method.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from raysearch.conditioning.tranches import model_tranches
from raysearch.device.cpu import CpuDevice
from raysearch.physics.constants import DAY
from raysearch.physics.source import Source
from raysearch.record.figures import ACCENT
from raysearch.search.chart import Chart
from raysearch.search.geometry import Geometry, Observation
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.ladder import LadderSettings, block_rungs
from raysearch.search.stages.lattice import Lattice
from raysearch.search.stages.lattice_reference import cells_crossed
from raysearch.search.stages.seeds import best_tracks, matched_points
from raysearch.search.tiles import Region, Tile
from raysearch.statistic.compiled import Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident
from raysearch.statistic.signals import inject

rng, device, segments = np.random.default_rng(0), CpuDevice(), 48
data = model_tranches(730.5 * DAY, 10_800).band(0.028, 0.031).redrawn(rng)
inject(data, Source("", 7.0, 0.028, 0.9, 0, 1.9, 0.65, 1.05), 14)
tile = Tile((6.8, 7.2), (0.0279, 0.0281))
bounds = Region().bounds(tile)
lattice = Lattice(device, Geometry(tile, Observation.of(data), segments, LadderSettings.mismatch))
table = Table.of(Resident.of(device, data), Footprint.box(*bounds))
blocks = table.merged(lattice.geometry.block_edges)
powers = lattice.maps(blocks)
found = lattice.scores(powers)
maps, best, sky = map(device.download, (powers, *found))

figure = Figure((11, 3.3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
scores, skies = (values.reshape(2, -1).T.ravel() for values in (best, sky))
row = np.searchsorted(lattice.row_starts, scores.argmax(), side="right") - 1
point = scores.argmax() - lattice.row_starts[row]
cells = cells_crossed(lattice)[row, skies[scores.argmax()]] + point
left.imshow(
    maps[cells + np.arange(-20, 21)[:, None]],
    cmap="Blues",
    aspect="auto",
    extent=(0, segments, -20.5, 20.5),
)
left.set(
    title="1. Maps of power, along the best track", xlabel="segment", ylabel="cells from the track"
)
middle.plot(scores[lattice.row_starts[row] : lattice.row_starts[row + 1]], lw=0.5)
middle.plot(point, scores.max(), "o", mfc="none", color=ACCENT)
middle.set(
    title="2. Their sums, for one row of the lattice",
    xlabel="ln f_in, in cells",
    ylabel="best score over the sky",
)

optimiser = Optimiser(Chart(table.resident, *bounds), rng)
points = matched_points(optimiser.chart, lattice.geometry, best_tracks(lattice, *found, 3000))
for rung in block_rungs(segments, 3000, LadderSettings.segments):
    points, values = optimiser.run_rungs(blocks.measure_maximised, blocks.duration, points, [rung])
    right.plot(
        [str(rung.segments)] * len(values), values - 2 * rung.segments, ".", color="0.5", ms=3
    )
    right.plot([str(rung.segments)], values[0] - 2 * rung.segments, "o", color=ACCENT)
right.set(title="3. The ladder's survivors", xlabel="segments", ylabel="Υ above the mean of noise")
figure.savefig(sys.argv[1], dpi=90)
