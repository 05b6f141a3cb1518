"""A binary's wave, and the samples of A, E and T in which LISA records it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.families.family import Angles
from raysearch.families.source import Source
from raysearch.formats import decimation
from raysearch.formats.series import Series
from raysearch.physics.constants import ARM
from raysearch.physics.newtonian import strain_amplitude
from raysearch.physics.orbits import Orbits, arm_lengths
from raysearch.physics.response import Harmonic, Track, observe, polarisation_weights, tdi_factor

DT = 5.0  # s, the LDC's cadence
NODE = 1000.0  # s between exact evaluations of the track and the response
FADE = (0.097, 0.0995)  # Hz: a signal fades out here, or as far below a lower Nyquist frequency
BLOCK = 200_000  # samples that are computed at a time


class Wave(NamedTuple):
    harmonics: Sequence[Harmonic]
    angles: Angles
    strain: float  # the amplitude of a circular binary with its chirp mass and f_in
    phase: float  # orbital, at the start of the data

    @classmethod
    def of(cls, source: Source) -> "Wave":
        strain = float(strain_amplitude(source.chirp_mass, source.f_in, source.distance))
        return cls(list(source.harmonics.values()), source.angles, strain, source.phase)


@dataclass(frozen=True)
class Recorder:
    """The links have their true lengths, but TDI's delays are those of equal arms."""

    orbits: Orbits
    dt: float = DT
    generation: float = 2
    arm: float = ARM  # s
    droops: bool = False  # as decimated samples do

    @classmethod
    def of(cls, series: Series, generation: float) -> "Recorder":
        """On the samples of the series, without any droop that they have."""
        arm = float(arm_lengths(series.orbits, series.duration).mean())
        return cls(series.orbits, series.dt, generation, arm)

    @property
    def fade(self) -> Array:
        return np.multiply(FADE, min(DT / self.dt, 1))

    def envelope(self, wave: Wave, harmonic: Harmonic, t: Array) -> tuple[Track, Array]:
        """The track, and the complex amplitude in A, E, T over `tdi_factor`: (time, 3)."""
        (low, high), angles = self.fade, wave.angles
        track, response = observe(harmonic, angles.longitude, angles.latitude, self.orbits, t)
        amplitude = (
            wave.strain * np.sin(np.pi / 2 * np.clip((high - track.f) / (high - low), 0, 1)) ** 2
        )
        projected = response @ polarisation_weights(angles.inclination, angles.polarisation)
        return track, projected * (amplitude * np.exp(-2j * wave.phase))[:, None]

    def _samples(self, wave: Wave, harmonic: Harmonic, first: int, count: int) -> Array:
        """Between nodes the phase is a cubic and the envelope a straight line."""
        node = max(round(NODE / self.dt), 1)
        step, x = node * self.dt, np.arange(node) / node
        t = first * self.dt + step * np.arange(-(-count // node) + 1)
        track, envelope = self.envelope(wave, harmonic, t)
        factor = tdi_factor(track.f, self.arm, self.generation)
        if self.droops:
            factor *= decimation.droop(np.asarray(track.f))
        envelope = (envelope * factor[:, None]).T[..., None]
        rise, slope = np.diff(track.phase)[:, None], 2 * np.pi * step * track.f[:, None]
        bow = (slope[:-1] - rise) * (1 - x) - (slope[1:] - rise) * x
        carrier = np.exp(1j * (track.phase[:-1, None] + x * (rise + (1 - x) * bow)))
        signal = (envelope[:, :-1] + np.diff(envelope, axis=1) * x) * carrier
        return signal.real.reshape(3, -1)[:, :count]

    def add(self, aet: Array, waves: Sequence[Wave], first: int = 0) -> None:
        """In place, to the samples that begin with this one of the data."""
        for wave in waves:
            for harmonic in wave.harmonics:
                end = int(max(harmonic.time_at(self.fade[1]) + 2 * NODE, 0) / self.dt)
                n = min(aet.shape[1], end - first)
                for begin in range(0, n, BLOCK):
                    count = min(BLOCK, n - begin)
                    aet[:, begin : begin + count] += self._samples(
                        wave, harmonic, first + begin, count
                    )

    def record(self, waves: Sequence[Wave], count: int, first: int = 0) -> Array:
        """(3, sample): their sum in so many samples."""
        self.add(aet := np.zeros((3, count)), waves, first)
        return aet
