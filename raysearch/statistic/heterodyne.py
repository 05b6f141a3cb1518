"""Υ₁ of any family, for members whose phase stays near that of one reference signal.

Each harmonic's data are summed once along the reference's track, in blocks of a few days. Another
member then needs its phase and its response only in the middle of each block. The arithmetic is in
cuda/harmonics.cu, and the slow twin is `Remainder.upsilon` in track.py.
"""

from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.device.base import Device
from raysearch.device.cpu import HOST
from raysearch.device.memory import Buffer
from raysearch.families.family import Family, Signal
from raysearch.physics.constants import DAY
from raysearch.physics.response import Track, direction_of
from raysearch.statistic.compiled import SUMS
from raysearch.statistic.knots import CENTRE, knots_at
from raysearch.statistic.reference import track_in, unit_chirps
from raysearch.statistic.resident import WIDE_BINS
from raysearch.statistic.track import HarmonicInData, Remainder

# A block is no longer than any of these allow.
LONGEST_BLOCK = 5 * DAY  # LISA's turning then costs 0.1% of Υ₁
FEWEST_BLOCKS = 32
MOST_RISE = 0.01  # in ln f: the response then stays level, and an orbit needs only one step


class Follower:
    """A family's harmonics at some rising times, from its kernel if it has one."""

    def __init__(
        self, family: Family, numbers: tuple[int, ...], times: Array, device: Device = HOST
    ) -> None:
        self.family, self.numbers, self.times, self.device = family, numbers, times, device
        self._arguments: dict[str, Any] = {
            "times": device.upload(times, np.float64),
            "n_nodes": len(times),
            "numbers": device.upload(numbers, np.int32),
            "n_harmonics": len(numbers),
            "constants": device.constants(family.constants)[0],
        }

    def in_numpy(self, shapes: Array) -> Array:
        """(harmonic, time, shape, cycles or f or amplitude)."""
        tracks = [
            [self.family.harmonic(tuple(shape), n).track(self.times) for n in self.numbers]
            for shape in shapes.tolist()
        ]
        values = [
            [np.broadcast_arrays(t.phase / (2 * np.pi), t.f, t.amplitude) for t in own]
            for own in tracks
        ]
        return np.transpose(values, (1, 3, 0, 2))

    def on_device(self, shapes: Array) -> Buffer:
        if self.family.kernel is None:
            return self.device.upload(self.in_numpy(shapes), np.float64)
        out = self.device.empty((len(self.numbers), len(self.times), len(shapes), 3))
        uploaded = self.device.upload(shapes, np.float64)
        self.device.launch(
            self.family.kernel, len(shapes), shapes=uploaded, out=out, **self._arguments
        )
        return out

    def __call__(self, shapes: Array) -> Array:
        return self.device.download(self.on_device(shapes))


def block_edges(track: Track, length: float, longest: float = LONGEST_BLOCK) -> Array:
    """In tranches of this length, for a track that is given in each."""
    count = len(track.f)
    shares = np.maximum(np.abs(track.fdot / track.f) / MOST_RISE, 1 / longest) * length
    blocks = np.cumsum(np.clip(shares, FEWEST_BLOCKS / count, 1)).astype(int)
    return np.unique([0, *np.flatnonzero(np.diff(blocks)) + 1, count])


def _blocks(data: Tranches, track: Track, edges: Array) -> Array:
    """Columns of `Block` in cuda/harmonics.cu, but for its first."""
    unit = unit_chirps(data, track.f, track.fdot)
    chirps = unit._replace(amplitude=unit.amplitude * np.exp(1j * track.phase)[:, None])
    padding = (0, edges[-1] - len(track.f)), (0, 0)
    overlap, norm = (
        np.add.reduceat(np.pad(values, padding), edges[:-1])
        for values in HarmonicInData(data, chirps, WIDE_BINS).by_channel()
    )
    gain = np.sqrt(norm)
    return np.hstack([(overlap / (gain + 1e-300)).view(float), gain])


class Heterodyne:
    def __init__(
        self,
        data: Remainder,
        reference: Signal,
        longest: float = LONGEST_BLOCK,
        device: Device = HOST,
    ) -> None:
        tranches, self.device = data.tranches, device
        tracks = [track_in(tranches, each, reference.angles) for each in reference.harmonics]
        edges = block_edges(max(tracks, key=lambda track: len(track.f)), tranches.length, longest)
        self.times = (edges[1:] + edges[:-1]) / 2 * tranches.length
        self.follower = Follower(reference.family, reference.numbers, self.times, device)
        self.knots = knots_at(tranches.orbits, self.times, 1.0)
        own = self.follower(np.array([reference.shape]))[:, :, 0]
        self.f, self.amplitude = own[..., 1], own[..., 2]  # each (harmonic, node)
        towards = direction_of(reference.angles.longitude, reference.angles.latitude)
        cycles = own[..., 0] + self.f * (self.knots[:, CENTRE] @ towards)
        summed = zip(reference.harmonics, tracks, strict=True)
        blocks = np.array([_blocks(data.along(each), track, edges) for each, track in summed])
        self.exposure = blocks[..., 6:] ** 2  # (harmonic, node, channel): SNR² of a unit response
        mixing = tranches.mixing.table
        self._arguments: dict[str, Any] = {
            "knots": device.upload(self.knots, np.float32),
            "n_nodes": len(self.times),
            "n_harmonics": len(tracks),
            "blocks": device.upload(np.dstack([cycles, blocks]), np.float64),
            "mixing": device.hold(mixing.view(np.float32)),
            "mixing_times": len(mixing),
        }

    def sums(self, shapes: Array, sky: Array) -> Array:
        """(n, 10), as from `Table.maximised`. `sky` has the longitudes and latitudes: (n, 2)."""
        device, out = self.device, self.device.empty((len(shapes), SUMS), np.float32)
        tracks, sky = self.follower.on_device(shapes), np.asarray(sky, float)
        given = {"tracks": tracks, "sky": device.upload(sky), "out": out}
        device.launch("sum_harmonics", len(shapes), **given, **self._arguments)
        return device.download(out)
