"""The exhaustive first rung: every distinct track of a tile, scored from maps of power."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.device.base import Buffer
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import mean_power
from raysearch.search.chart import Chart
from raysearch.search.geometry import Geometry, remaining
from raysearch.search.stages.crossings import Crossings
from raysearch.statistic.compiled import Table

THRESHOLD_SNR = 11.0  # segments and channels are weighted for a source this loud
UNIT = 2.0  # counts of a map cell for a unit of power, at full weight
LOUDEST_CELL, SHARED = 126, 4  # see cuda/lattice.h
# A score is one byte. Each group gives up what lies this many standard deviations below the mean
# of noise, which leaves so many of the whole score's above its mean.
FLOOR, HEADROOM = 2.3, 10.0
MOST_TIES = 100  # at the top of that byte: with more, a loud source needs a coarser scale
SAMPLE = 20_000  # map cells, whose mean is held against that of noise
RESPONSE_AT = np.geomspace(1e-4, 0.11, 700)  # Hz


@lru_cache(maxsize=4)
def _response(orbits: Orbits) -> Array:
    return mean_power(RESPONSE_AT, orbits)


def histogram(values: Buffer, stride: int) -> Array:
    """Of every `stride`-th byte."""
    device, counts = values.device, values.device.zeros(256, np.int32)
    device.launch(
        "count_bytes", -(-len(values) // stride), bytes=values, stride=stride, counts=counts
    )
    return device.download(counts)


class Scores(NamedTuple):
    sums: Buffer  # the groups' lines
    best: Buffer  # each point's best score over the bends and the sky
    best_variant: Buffer  # the low byte of the number of that bend and sky point


class Lattice:
    def __init__(self, chart: Chart, geometry: Geometry) -> None:
        self.device, self.geometry = chart.device, geometry
        self.crossings = Crossings(chart, geometry)
        self.plane = int(self.crossings.row_starts[-1])
        self.points = self.plane * len(geometry.sky) * len(geometry.bends)
        self.weights = UNIT * self._weights(chart.resident.tranches)

    def _weights(self, tranches: Tranches) -> Array:
        """(segment, channel), at most 1: s / (1 + s), for a typical source's power s over noise."""
        g = self.geometry
        rise = remaining(g.central_growth, g.times) ** (-3 / 8)
        f = np.minimum(np.outer([g.tile.f_in[0], np.mean(g.tile.f_in)], rise), g.seen.f_max)
        bins = np.clip(f * tranches.length - tranches.first_bin, 0, tranches.gain.shape[1] - 1)
        segment = np.repeat(np.arange(len(rise)), np.diff(g.edges))
        first = np.arange(len(segment)) * tranches.gain.shape[1]
        cells = first + bins.astype(int).take(segment, axis=1)
        low, middle = tranches.gain.reshape(-1, 3).take(cells, axis=0).astype(float)
        exposure = np.add.reduceat(low**2 + middle**2, g.edges[:-1])
        response = [np.interp(f.mean(axis=0), RESPONSE_AT, r) for r in _response(tranches.orbits)]
        power = exposure * np.transpose(response) * rise[:, None] ** (4 / 3)
        signal = THRESHOLD_SNR**2 / 2 * power / (power.sum() + 1e-300)
        weight = signal / (1 + signal)
        return weight / (weight.max() + 1e-300)

    def maps(self, blocks: Table) -> Buffer:
        device, lines = self.device, self.crossings.lines
        out = device.empty(int(lines.starts[-1]), np.uint8)
        device.launch(
            "power_maps",
            len(out) // SHARED,
            **{f"line_{name}": device.upload(array) for name, array in lines._asdict().items()},
            n_lines=len(lines.f),
            log_step=self.geometry.log_step,
            tranche=self.geometry.seen.tranche,
            parts=blocks.parts(self.geometry.edges),
            weights=device.upload(self.weights, np.float32),
            out=out,
            **blocks.arguments,
        )
        return out

    def scale(self, maps: Buffer) -> tuple[Array, int]:
        """The groups' floors, and their gain in 256ths, for maps as loud as these."""
        lines, starts = self.crossings.lines, self.geometry.groups[:-1]
        means, counts = 2 * self.weights.sum(axis=1), histogram(maps, len(maps) // SAMPLE | 1)
        expected = means[lines.segment] @ np.diff(lines.starts) / len(maps)
        level = counts @ np.arange(256) / counts.sum() / (expected + 1e-9)
        spreads = 2 * np.sqrt(np.add.reduceat((self.weights**2).sum(axis=1), starts))
        floors = level * np.maximum(np.add.reduceat(means, starts) - FLOOR * spreads, 0)
        span = max(level, 1) * (FLOOR * spreads.sum() + HEADROOM * np.linalg.norm(spreads))
        return np.rint(floors), int(np.clip(255 * 256 / (span + 1), 1, 512))

    def sweep(self, maps: Buffer, floors: Array, gain: int) -> Scores:
        device, crossings = self.device, self.crossings
        sums = device.empty(int(crossings.group_starts[-1]), np.uint8)
        floors_there = device.upload(floors, np.int32)
        device.launch(
            "sum_groups",
            len(sums),
            **crossings.of_groups,
            maps=maps,
            floors=floors_there,
            gain=gain,
            out=sums,
        )
        scores = Scores(sums, *(device.zeros(self.plane, np.uint8) for _ in range(2)))
        device.launch("lattice_scores", self.plane, **crossings.of_tracks, **scores._asdict())
        return scores

    def scores(self, maps: Buffer) -> Scores:
        floors, gain = self.scale(maps)
        scores, stride = (
            self.sweep(maps, floors, gain),
            min(self.plane // SAMPLE, MOST_TIES // 3) | 1,
        )
        if stride * histogram(scores.best, stride)[-1] <= MOST_TIES:
            return scores
        del scores
        return self.sweep(maps, floors, max(255 * 256 // (LOUDEST_CELL * len(self.weights)), 1))
