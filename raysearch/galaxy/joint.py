"""Fit a chirp and the lines that it crosses together, so that neither takes the other's power.

The search has only tranches, so a band at full resolution is first made from those.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.tranches import STRAIN_UNIT, Tranches
from raysearch.device.base import Device
from raysearch.families.family import Signal
from raysearch.galaxy.band import Band
from raysearch.galaxy.clean import NEW, Cleaning, Terms
from raysearch.galaxy.lines import PADDING, F, Span, smooth_orbits
from raysearch.statistic.reference import linear_chirps
from raysearch.statistic.track import WHOLE_CHIRP, HarmonicInData

SKIRT = 24  # bins of a tranche on either side of the band: those beyond hold 1% of a line's power
BEYOND = 256  # bins of the band on either side of the chirp, in which lines are fitted too
# Of a line's price. Lines that are too faint to be subtracted are still likelier than a chirp.
DISCOUNT = 10.0
TURNS = 3  # of fitting the chirp's amplitude, and then the lines


def chirp_alone(like: Tranches, signal: Signal) -> Tranches:
    """Tranches with these weights, that hold nothing but the signal's first harmonic."""
    tranches = replace(like, spectra=np.zeros_like(like.spectra))
    chirps = linear_chirps(tranches, signal.harmonics[0], signal.angles)
    HarmonicInData(tranches, chirps, WHOLE_CHIRP).add(1.0)
    return tranches


class Crossing:
    """The lines from `low` to `high` Hz. The foreground's own are already subtracted from the data."""

    def __init__(
        self,
        device: Device,
        tranches: Tranches,
        duration: float,
        foreground: Foreground,
        low: float,
        high: float,
    ) -> None:
        self.device, self.tranches, length = device, tranches, tranches.length
        first, last = (int(f * length) - tranches.first_bin for f in (low, high))
        self._bins = slice(max(first - SKIRT, 0), min(last + SKIRT, tranches.gain.shape[1]))
        gains = tranches.gain[:, self._bins].astype(float)
        own = gains[:, (first + last) // 2 - self._bins.start, :2].sum(axis=1)
        self._weights = own / own.max()  # of each tranche's amplitude
        self._count = fft.next_fast_len(int(PADDING * len(own)) + 2)
        exposure = np.arange(len(own) + 1), np.append(0, np.cumsum(self._weights**2))
        orbits = smooth_orbits(tranches.orbits, duration)
        span = Span(duration, self._count * length, orbits, length * np.array(exposure))

        # The tranches' weights allow for what the fits of lines took, and here those are explicit.
        kept = float(foreground.kept(low, high + 1 / length))
        self._first = (tranches.first_bin + self._bins.start) * self._count
        gain = gains.sum(axis=0).T / (self._weights.sum() * np.sqrt(length) * STRAIN_UNIT * kept)
        fine = np.arange(gain.shape[1] * self._count) / self._count
        gain = np.array([np.interp(fine, np.arange(len(each)), each) for each in gain], np.float32)
        self._whole = Band(span, self._first, np.empty((2, len(fine))), gain + 1e-10)

        beyond = span.overlapping(high)
        self._limits = int(low * span.period) - beyond, int(high * span.period) + beyond
        self._margin, self.terms = beyond + BEYOND, Terms(1 / kept, DISCOUNT, only_lines=True)
        self.band = self._band_of(tranches.spectra, self._weights)
        bins = foreground.lines[:, F] * span.period - self.band.first
        self.lines = foreground.lines[(bins > 0) & (bins < self.band.size)]

    def _band_of(self, spectra: Array, weights: Array) -> Band:
        """Each tranche goes back to a time series, and is weighted. All are then transformed as one."""
        whole, bins = self._whole, np.arange(self._bins.start, self._bins.stop)
        signs = (-1.0) ** (bins + self.tranches.first_bin)
        about_start = spectra[:, self._bins, :2] * signs[:, None]
        series = fft.ifft(about_start, axis=1, norm="ortho") * weights[:, None, None]
        spectrum = fft.fft(series.reshape(-1, 2).T, whole.size, norm="ortho")
        padding = 1 - whole.span.duration / whole.span.period
        spectrum *= np.exp(-1j * np.pi * padding * (self._first + np.arange(whole.size)))
        first, size = self._limits[0] - self._margin, int(np.ptp(self._limits)) + 2 * self._margin
        return replace(whole, spectrum=spectrum.astype(np.complex64)).part(first, size)

    def _cleaning(self) -> Cleaning:
        band, changed = self.band.copy(), np.full(self.band.size, NEW)
        return Cleaning(self.device, band, *self._limits, self.lines, changed, self.terms)

    def without_chirp(self) -> tuple[Array, float]:
        """The best lines, and their profit."""
        cleaning = self._cleaning()
        return cleaning.run(), cleaning.profit()

    def with_chirp(self, alone: Tranches) -> float:
        """The profit of the best lines and a chirp, of any amplitude and phase: see `chirp_alone`."""
        unweighted = 1 / np.where(self._weights > 0, self._weights, np.inf)
        chirp = self._band_of(alone.spectra, unweighted).spectrum
        seen, cleaning = self.band.gapped(chirp), self._cleaning()
        amplitude = 0j
        for _ in range(TURNS):
            step = np.vdot(chirp, cleaning.band.spectrum) / np.vdot(chirp, seen).real
            cleaning.subtract(step * seen)
            cleaning.run()
            amplitude += step
        return cleaning.profit(amplitude * chirp)
