"""The exhaustive first rung: every distinct track of a tile, scored from maps of power."""

from operator import mul
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.search.chart import Chart
from raysearch.search.geometry import Geometry
from raysearch.search.stages.crossings import ROWS, Crossings
from raysearch.statistic.compiled import Table
from raysearch.statistic.resident import Resident, mean_response

THRESHOLD_SNR = 11.0  # segments and channels are weighted for a source this loud
LEAST_T = 0.1  # of the weight of A or E. With less, T is not worth its time and is left out
UNIT = 2.0  # counts of a map cell for a unit of power, at full weight
LOUDEST_CELL, SHARED = 126, 4  # see cuda/lattice.h
# A score is one byte. Each group gives up what lies this many standard deviations below the mean
# of noise, which leaves so many of the whole score's above its mean.
FLOOR, HEADROOM = 2.3, 10.0
MOST_TIES = 100  # at the top of that byte: with more, a loud source needs a coarser scale
SAMPLE = 20_000  # map cells, whose mean is held against that of noise


def histogram(values: Buffer, stride: int) -> list[int]:
    """Of every `stride`-th byte."""
    device, counts = values.device, values.device.zeros(256, np.int32)
    device.launch(
        "count_bytes", -(-len(values) // stride), bytes=values, stride=stride, counts=counts
    )
    return device.download(counts).tolist()


class Scores(NamedTuple):
    sums: Buffer  # the groups' lines
    best: Buffer  # each point's best score over its variants: the helicities, bends and sky points
    best_batch: Buffer  # the low byte of the number of that variant's batch


class Lattice:
    """A tile's maps of power, and the scores of its tracks.

    NumPy's share is done before the first launch, since it is slower once a kernel has filled the
    processor's caches.
    """

    def __init__(self, chart: Chart, geometry: Geometry) -> None:
        self.device, self.geometry = chart.device, geometry
        self.weights = UNIT * self._weights(chart.resident)
        self.polarised = geometry.polarised * np.sqrt(self.weights[:, 0] * self.weights[:, 1])
        both = np.column_stack([self.weights, self.polarised])
        self._device_weights = self.device.upload(both, np.float32)
        # In noise: the mean of a cell in each segment, a group's floor, and a score's range above those.
        means, starts = 2 * self.weights.sum(axis=1), geometry.groups[:-1]
        spreads = 2 * np.sqrt(np.add.reduceat(both**2 @ [1, 1, 1, 2], starts))
        self._means = means.tolist()
        self._floors = np.maximum(np.add.reduceat(means, starts) - FLOOR * spreads, 0).tolist()
        self._span = float(FLOOR * spreads.sum() + HEADROOM * (spreads @ spreads) ** 0.5)
        self.crossings = Crossings(chart, geometry)
        self.plane = int(self.crossings.row_starts[-1])
        self.points = self.plane * geometry.n_variants

    def _weights(self, resident: Resident) -> Array:
        """(segment, channel), at most 1: s / (1 + s), for a typical source's power s over noise."""
        g, tranches = self.geometry, resident.tranches
        rise = g.life_left ** (-3 / 8)
        f = np.minimum(np.array([[g.tile.f_in[0]], [sum(g.tile.f_in) / 2]]) * rise, g.seen.f_max)
        bins = np.maximum(f * tranches.length - tranches.first_bin, 0).astype(int)
        n_bins = tranches.gain.shape[1]
        cells = np.minimum(bins, n_bins - 1).repeat(g.tranches, axis=1)
        cells += np.arange(0, n_bins * cells.shape[1], n_bins)
        low, middle = tranches.gain.reshape(-1, 3).take(cells, axis=0).astype(float)
        exposure = np.add.reduceat(low**2 + middle**2, g.edges[:-1])
        response = mean_response(tranches.orbits, (f[0] + f[1]) / 2)
        power = exposure * response * rise[:, None] ** (4 / 3)
        signal = THRESHOLD_SNR**2 / 2 * power / (power.sum() + 1e-300)
        weight = signal / (1 + signal)
        weight /= weight.max() + 1e-300
        weight[weight[:, 2] < LEAST_T * weight[:, :2].max(axis=1), 2] = 0
        return weight

    def maps(self, blocks: Table) -> Buffer:
        """One copy after the other, for each helicity."""
        device, lines, copies = self.device, self.crossings.lines, self.geometry.n_helicities
        out = device.empty(copies * self.crossings.map_cells, np.uint8)
        device.launch(
            "power_maps",
            self.crossings.map_cells // SHARED,
            n_helicities=copies,
            **lines._asdict(),
            n_lines=len(lines.line_f),
            log_step=self.geometry.log_step,
            tranche=self.geometry.seen.tranche,
            parts=blocks.parts(self.geometry.edges),
            weights=self._device_weights,
            out=out,
            **blocks.arguments,
        )
        return out

    def scale(self, maps: Buffer) -> tuple[list[int], int]:
        """The groups' floors, and their gain in 256ths, for maps as loud as these."""
        counts = histogram(maps, len(maps) // SAMPLE | 1)
        expected = sum(map(mul, self._means, self.crossings.segment_cells))
        expected /= self.crossings.map_cells
        level = sum(map(mul, counts, range(256))) / sum(counts) / (expected + 1e-9)
        gain = 255 * 256 / (max(level, 1) * self._span + 1)
        return [round(level * floor) for floor in self._floors], int(min(max(gain, 1), 512))

    def sweep(self, maps: Buffer, floors: list[int], gain: int) -> Scores:
        device, crossings, stretch = self.device, self.crossings, constant("STRETCH")
        sums = device.empty(self.geometry.n_helicities * crossings.group_cells, np.uint8)
        per_line = -(-crossings.longest_line // stretch)
        device.launch(
            "sum_groups",
            crossings.n_slopes * per_line,
            per_line=per_line,
            maps=maps,
            floors=device.upload(floors, np.int32),
            gain=gain,
            out=sums,
            **crossings.of_groups,
        )
        scores = Scores(
            sums, device.empty(self.plane, np.uint8), device.empty(self.plane, np.uint8)
        )
        bands, per_line = -(-len(crossings.growth) // ROWS), -(-crossings.longest_row // stretch)
        arguments = crossings.of_tracks | scores._asdict()
        device.launch("lattice_scores", bands * per_line, per_line=per_line, **arguments)
        return scores

    def scores(self, maps: Buffer) -> Scores:
        floors, gain = self.scale(maps)
        scores = self.sweep(maps, floors, gain)
        stride = min(self.plane // SAMPLE, MOST_TIES // 3) | 1
        if stride * histogram(scores.best, stride)[-1] <= MOST_TIES:
            return scores
        del scores
        return self.sweep(maps, floors, max(255 * 256 // (LOUDEST_CELL * len(self.weights)), 1))
