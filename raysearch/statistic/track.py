"""One signal against tranches on the host: its overlaps with them, and its subtraction.

The sums over bins are in cuda/track.cu. Their slow twin is `reference.py`.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import MARGIN, PAPER_BINS, Tranches
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.families.family import Signal
from raysearch.families.template import signal_of
from raysearch.physics.response import Harmonic
from raysearch.statistic.reference import LinearChirps, linear_chirps, segment_of, upsilon_of

WHOLE_CHIRP = 81  # bins: they hold 99.5% of a chirp's power
REFITS = 16  # stretches with an amplitude and phase of their own, to absorb a template's errors
TRACK_TIMES = 300  # at which `frequencies` are given


class HarmonicInData:
    """A harmonic y in the data d, cut to the `width` bins around its frequency in each tranche."""

    def __init__(
        self,
        tranches: Tranches,
        chirps: LinearChirps,
        width: int = PAPER_BINS,
        device: Device | None = None,
    ) -> None:
        """The CPU works on the tranches themselves. Another device gets a copy, to be checked on."""
        self._tranches, self._device = tranches, device or CpuDevice()
        centre, chirp, amplitude = chirps
        # The kernels' chirps have zero mean phase, and not zero phase at the midpoint.
        self._amplitude = amplitude * np.exp(1j * np.pi / 12 * chirp)[:, None]
        self._bins = self._device.hold(tranches.spectra.view(np.float32))
        self._arguments = {
            "chirps": self._device.upload(np.column_stack([centre, chirp]), np.float64),
            "bins": self._bins,
            "n_bins": tranches.gain.shape[1],
            "width": width,
        }

    @classmethod
    def of(
        cls,
        tranches: Tranches,
        template: Array,
        width: int = PAPER_BINS,
        device: Device | None = None,
    ) -> "HarmonicInData":
        """The one harmonic of a template."""
        signal = signal_of(template)
        chirps = linear_chirps(tranches, signal.harmonics[0], signal.angles)
        return cls(tranches, chirps, width, device)

    def by_channel(self) -> tuple[Array, Array]:
        """(y | d) and (y | y), each as (tranche, channel)."""
        device, n = self._device, len(self._amplitude)
        overlaps, norms = device.empty((n, 6), np.float32), device.empty((n, 1), np.float32)
        device.launch("overlap_track", n, overlaps=overlaps, norms=norms, **self._arguments)
        overlap = self._amplitude.conj() * device.download(overlaps).view(np.complex64)
        return overlap, np.abs(self._amplitude) ** 2 * device.download(norms)

    def inner_products(self) -> tuple[Array, Array]:
        """(y | d) and (y | y) in each tranche."""
        overlap, norm = self.by_channel()
        return overlap.sum(axis=1), norm.sum(axis=1)

    def upsilon(self) -> float:
        """Υ₁."""
        return upsilon_of(*self.inner_products(), 1)

    def add(self, factor: Array | complex) -> None:
        """Add y times one factor, or one for each (tranche, channel), to the tranches."""
        device, spectra = self._device, self._tranches.spectra
        if not spectra.flags.writeable:
            raise ValueError(
                "these tranches are shared, and must be copied before they are changed"
            )
        amplitudes = device.upload((factor * self._amplitude).view(np.float64))
        device.launch("add_track", len(amplitudes), amplitudes=amplitudes, **self._arguments)
        if self._bins.address != spectra.ctypes.data:
            spectra[...] = device.download(self._bins).view(np.complex64)

    def subtract_refitted(self) -> None:
        """Remove its best fit, stretch by stretch and channel by channel."""
        overlaps, norms = self.by_channel()
        stretch = segment_of(len(norms), REFITS)
        overlap, norm = np.zeros((REFITS, 3), complex), np.zeros((REFITS, 3))
        np.add.at(overlap, stretch, overlaps)
        np.add.at(norm, stretch, norms)
        self.add(-np.divide(overlap, norm, out=np.zeros_like(overlap), where=norm > 0)[stretch])


@lru_cache(4096)
def frequencies(harmonic: Harmonic, duration: float) -> Array:
    """At the barycentre, at evenly spaced times from the start to the end."""
    return harmonic.track(np.linspace(0, duration, TRACK_TIMES)).f


def subtract(tranches: Tranches, signal: Signal) -> None:
    """In place. Unless the signal has an `amplitude`, each of its harmonics is refitted."""
    for harmonic in signal.harmonics:
        low, high = frequencies(harmonic, tranches.duration)[[0, -1]] * tranches.length
        if not -MARGIN < high - tranches.first_bin < tranches.gain.shape[1] + MARGIN + high - low:
            continue
        own = HarmonicInData(
            tranches, linear_chirps(tranches, harmonic, signal.angles), WHOLE_CHIRP
        )
        if signal.amplitude is None:
            own.subtract_refitted()
        else:
            own.add(-signal.amplitude)


class Remainder:
    """Tranches without some signals. Only the bands that are asked for are copied."""

    def __init__(self, tranches: Tranches, removed: Sequence[Signal] = ()) -> None:
        self.tranches, self.removed = tranches, tuple(removed)

    def band(self, low: float, high: float) -> Tranches:
        """A copy, for tracks from `low` to `high` Hz."""
        band = self.tranches.band(low, high)
        for signal in self.removed:
            subtract(band, signal)
        return band

    def band_of(self, harmonic: Harmonic) -> Tranches:
        return self.band(*frequencies(harmonic, self.tranches.duration)[[0, -1]])

    def along(self, harmonic: Harmonic) -> Tranches:
        """At least the band of this harmonic. They must not be changed."""
        return self.band_of(harmonic) if self.removed else self.tranches

    def without(self, *signals: Signal) -> "Remainder":
        return Remainder(self.tranches, (*self.removed, *signals))

    def inner_products(self, signal: Signal) -> tuple[Array, Array]:
        """(y | d) and (y | y), each as (harmonic, tranche)."""
        shape = len(signal.harmonics), len(self.tranches.gain)
        overlaps, norms = np.zeros(shape, complex), np.zeros(shape)
        for index, harmonic in enumerate(signal.harmonics):
            data = self.along(harmonic)
            own = HarmonicInData(data, linear_chirps(data, harmonic, signal.angles))
            overlap, norm = own.inner_products()
            overlaps[index, : len(norm)], norms[index, : len(norm)] = overlap, norm
        return overlaps, norms

    def upsilon(self, signal: Signal) -> float:
        """Υ₁, at the signal's own orientation."""
        overlap, norm = (values.sum() for values in self.inner_products(signal))
        return float(abs(overlap) ** 2 / norm) if norm > 0 else 0.0
