"""One template against tranches on the host: its overlaps with them, and its subtraction.

The sums over bins are in cuda/track.cu. Their slow twin is `reference.py`.
"""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import PAPER_BINS, Tranches
from raysearch.device.base import Device
from raysearch.device.cpu import CpuDevice
from raysearch.families.template import chirp_of, named
from raysearch.statistic.reference import linear_chirps, segment_of, upsilon_of

WHOLE_CHIRP = 81  # bins: they hold 99.5% of a chirp's power
REFITS = 16  # stretches with an amplitude and phase of their own, to absorb a template's errors


class TemplateInData:
    """A template y in the data d, cut to the `width` bins around its frequency in each tranche."""

    def __init__(
        self,
        tranches: Tranches,
        template: Array,
        width: int = PAPER_BINS,
        device: Device | None = None,
    ) -> None:
        """The CPU works on the tranches themselves. Another device gets a copy, to be checked on."""
        self._tranches, self._device = tranches, device or CpuDevice()
        centre, chirp, amplitude = linear_chirps(tranches, chirp_of(template), named(template))
        # The kernels' chirps have zero mean phase, and not zero phase at the midpoint.
        self._amplitude = amplitude * np.exp(1j * np.pi / 12 * chirp)[:, None]
        self._bins = self._device.hold(tranches.spectra.view(np.float32))
        self._arguments = {
            "chirps": self._device.upload(np.column_stack([centre, chirp]), np.float64),
            "bins": self._bins,
            "n_bins": tranches.gain.shape[1],
            "width": width,
        }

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


def subtract(tranches: Tranches, template: Array) -> None:
    """Remove the best fit of a template in place, stretch by stretch and channel by channel."""
    track = TemplateInData(tranches, template, WHOLE_CHIRP)
    overlaps, norms = track.by_channel()
    stretch = segment_of(len(norms), REFITS)
    overlap, norm = np.zeros((REFITS, 3), complex), np.zeros((REFITS, 3))
    np.add.at(overlap, stretch, overlaps)
    np.add.at(norm, stretch, norms)
    track.add(-np.divide(overlap, norm, out=np.zeros_like(overlap), where=norm > 0)[stretch])
