"""Υ in the frequency domain, as before the paper (Bandopadhyay and Moore 2025, its "BM25").

It is the benchmark's baseline. The template is the stationary-phase one on the whole
observation's Fourier grid, and a segment is the band that the track sweeps during it.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.families.template import chirp_of, named
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import observe, polarisation_weights

NODES = 2000  # exact evaluations along the track, between which it is interpolated


@dataclass(frozen=True, eq=False)
class FrequencyDomainStatistic:
    spectrum: Array  # (3, frequency): whitened, unit variance in re and im
    gain: Array  # the same shape: `Whitening.gain`, in any unit
    duration: float  # s
    f_max: float  # Hz
    orbits: Orbits

    def _one(self, template: Array, n_segments: int) -> float:
        binary, p = chirp_of(template), named(template)
        life = min(self.duration, binary.time_at(self.f_max))
        t = binary.time_at(np.geomspace(binary.f_in, binary.frequency(life), NODES))
        track, response = observe(binary, p.longitude, p.latitude, self.orbits, t)
        if not (np.diff(track.f) > 0).all():
            raise ValueError("the Doppler shift outruns this chirp: it has no stationary phase")
        weights = polarisation_weights(p.inclination, p.polarisation)
        envelope = response @ weights / np.sqrt(track.fdot)[:, None]
        phase = scipy.interpolate.CubicHermiteSpline(
            track.f, track.phase - 2 * np.pi * track.f * t, -2 * np.pi * t
        )

        first, last = np.ceil(track.f[[0, -1]] * self.duration).astype(int)
        band = slice(first, min(last, self.spectrum.shape[1]))
        f, nodes = np.arange(band.start, band.stop) / self.duration, track.f
        piece = np.clip(np.searchsorted(nodes, f) - 1, 0, NODES - 2)
        x, c = f - nodes[piece], phase.c[:, piece]
        carrier = np.exp(-1j * (((c[0] * x + c[1]) * x + c[2]) * x + c[3]))
        overlap = norm = 0
        for channel in range(3):
            y = np.interp(f, nodes, envelope[:, channel].conj())
            y *= self.gain[channel, band]
            overlap, norm = overlap + y * self.spectrum[channel, band], norm + np.abs(y) ** 2
        edges = np.interp(np.linspace(0, life, n_segments + 1), t, track.f)
        at = np.minimum(np.searchsorted(f, edges), len(f) - 1)
        overlaps, norms = (np.diff(np.cumsum(v)[at]) for v in (overlap * carrier, norm))
        return float((np.abs(overlaps[norms > 0]) ** 2 / norms[norms > 0]).sum())

    def upsilon(self, templates: Array, n_segments: int) -> Array:
        return np.array([self._one(template, n_segments) for template in templates])
