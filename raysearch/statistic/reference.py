"""The paper's Fresnel sum in NumPy, one template at a time: slow, and the measure of the rest.

Equation names are the labels of the paper's source (arXiv:2510.19047).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.conditioning.tranches import PAPER_BINS, Tranches
from raysearch.families.family import Angles
from raysearch.families.template import chirp_of, signal_of
from raysearch.physics.orbits import Orbits, centre
from raysearch.physics.response import (
    Harmonic,
    Track,
    observe,
    polarisation_weights,
    received,
    sky_basis,
)

SLOWEST_CHIRP = 1e-6  # fdot T^2: below it the Fresnel integrals cancel, and nothing changes


def fresnel_transform(offset: Array, chirp: Array) -> Array:
    """Equations fresnel-ft and kernel-function for a unit chirp, about the tranche's midpoint.

    Time is in tranches: `offset` is (f_nm - f) ΔT and `chirp` is fdot_nm ΔT².
    """
    zeta = offset / chirp
    late_s, late_c = special.fresnel(np.sqrt(2 * chirp) * (zeta + 0.5))
    early_s, early_c = special.fresnel(np.sqrt(2 * chirp) * (zeta - 0.5))
    kernel = (late_c - early_c) + 1j * (late_s - early_s)
    return np.exp(-1j * np.pi * chirp * zeta**2) * kernel / np.sqrt(2 * chirp)


class Waveform(NamedTuple):
    """Equation tdi2, whitened: the bins around the track, for each tranche in band."""

    where: tuple[Array, Array]  # into `Tranches.spectra`
    values: Array  # (tranche, bin, channel), for an initial amplitude of STRAIN_UNIT


class LinearChirps(NamedTuple):
    """A harmonic as a linear chirp in each tranche, until it leaves the band."""

    centre: Array  # f ΔT, counted from the tranches' first bin
    chirp: Array  # fdot ΔT²
    amplitude: Array  # (tranche, channel): whitened, with the phase at the tranche's midpoint


@lru_cache(8)
def _lisa(orbits: Orbits, length: float, count: int) -> tuple[Array, Array]:
    """The position and the velocity of its centre, in the middle of each tranche."""
    return centre(orbits, (np.arange(count) + 0.5) * length)


def track_in(tranches: Tranches, harmonic: Harmonic, angles: Angles) -> Track:
    """As LISA sees it, in the middle of each tranche until it leaves the band."""
    count = int((tranches.times < harmonic.time_at(tranches.f_max)).sum())
    lisa = _lisa(tranches.orbits, tranches.length, len(tranches.gain))
    k = sky_basis(angles.longitude, angles.latitude)[0]
    return received(harmonic, k, lisa[0][:count], lisa[1][:count], tranches.times[:count])


def unit_chirps(tranches: Tranches, f: Array, fdot: Array) -> LinearChirps:
    """With a response of 1 in each channel, and a phase of zero."""
    centre, length = f * tranches.length - tranches.first_bin, tranches.length
    below, above = np.divmod(np.clip(centre, 0, tranches.gain.shape[1] - 2.01), 1)
    low, high = (tranches.gain[np.arange(len(f)), below.astype(int) + step] for step in (0, 1))
    gain = low + above[:, None] * (high - low)
    return LinearChirps(centre, np.maximum(fdot * length**2, SLOWEST_CHIRP), gain)


@lru_cache(256)  # a search subtracts the same few sources from many bands
def _observed(
    harmonic: Harmonic, angles: Angles, orbits: Orbits, length: float, count: int
) -> tuple[Array, Array, Array]:
    """In the first `count` tranches: f, fdot, and the response of each channel with its phase."""
    times = (np.arange(count) + 0.5) * length
    track, response = observe(harmonic, angles.longitude, angles.latitude, orbits, times)
    transfer = response @ polarisation_weights(angles.inclination, angles.polarisation)
    return track.f, track.fdot, transfer * np.exp(1j * track.phase)[:, None]


def linear_chirps(tranches: Tranches, harmonic: Harmonic, angles: Angles) -> LinearChirps:
    count = int((tranches.times < harmonic.time_at(tranches.f_max)).sum())
    f, fdot, transfer = _observed(harmonic, angles, tranches.orbits, tranches.length, count)
    transfer = tranches.mixing.applied(transfer[..., None], tranches.times[:count], f)[..., 0]
    unit = unit_chirps(tranches, f, fdot)
    return unit._replace(amplitude=unit.amplitude * transfer)


def waveform(tranches: Tranches, harmonic: Harmonic, angles: Angles, bins: int) -> Waveform:
    centre, chirp, amplitude = linear_chirps(tranches, harmonic, angles)
    columns = np.ceil(centre).astype(int)[:, None] + np.arange(bins) - bins // 2
    spare = tranches.gain.shape[1] - 1
    inside = (columns >= 0) & (columns < spare)
    kernel = fresnel_transform(centre[:, None] - columns, chirp[:, None]) * inside
    # Bins outside the data are sent to the spare last one, where their zeros do no harm.
    where = np.arange(len(centre))[:, None], np.where(inside, columns, spare)
    return Waveform(where, amplitude[:, None, :] * kernel[..., None])


def segment_of(n_tranches: int, n_segments: int) -> Array:
    """The segment that holds each tranche's midpoint."""
    return (2 * np.arange(n_tranches) + 1) * n_segments // (2 * max(n_tranches, 1))


def upsilon_of(overlap: Array, norm: Array, n_segments: int) -> float:
    """Equation Upsilon-seg, from each tranche's (y | d) and (y | y)."""
    segment = segment_of(len(norm), n_segments)
    total = np.bincount(segment, overlap.real) ** 2 + np.bincount(segment, overlap.imag) ** 2
    norms = np.bincount(segment, norm)
    return float((total[norms > 0] / norms[norms > 0]).sum())


@dataclass(frozen=True)
class ReferenceStatistic:
    tranches: Tranches
    bins: int = PAPER_BINS

    def inner_products(self, template: Array) -> tuple[Array, Array]:
        """Equation inner-tranche-tf, summed over channels: (y | d) and (y | y) by tranche."""
        y = waveform(self.tranches, chirp_of(template), signal_of(template).angles, self.bins)
        overlap = (np.conj(y.values) * self.tranches.spectra[y.where]).sum(axis=(1, 2))
        return overlap, (np.abs(y.values) ** 2).sum(axis=(1, 2))

    def upsilon(self, templates: Array, n_segments: int) -> Array:
        """Of (n, 9) templates, as in every kernel. An empty segment adds zero."""
        return np.array([upsilon_of(*self.inner_products(t), n_segments) for t in templates])
