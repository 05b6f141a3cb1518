"""TDI-2 data made in the time domain: sources, Sangria noise, and what disturbs real noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from raysearch.common import Array, require
from raysearch.families.source import Source
from raysearch.formats.series import Series, check_size
from raysearch.physics.constants import ARM, DAY, YEAR
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits, Orbits
from raysearch.physics.response import AET_FROM_XYZ, tdi_factor
from raysearch.simulation.waves import DT, FADE, Recorder, Wave

GLITCH_SAMPLES = 8192


@dataclass(frozen=True)
class Disturbances:
    cyclostationary: float = 0.0  # half-yearly swing of the foreground's power, as a share
    drift: float = 0.0  # rms of the slow change in the instrument noise's amplitude, as a share
    glitches_per_day: float = 0.0  # of SNR 10 to 1000
    galactic_binaries: int = 0  # of SNR 8 to 50, at 1 to 8 mHz

    def __post_init__(self) -> None:
        for key, most in zip(vars(self), (1, 0.5, 20, 100), strict=True):
            require(0 <= getattr(self, key) <= most, f"data.disturbances.{key} must be 0 to {most}")


def harmonic_powers(source: Source, duration: float, noise: SangriaNoise, orbits: Orbits) -> Array:
    """The optimal SNR² of each, in A, E and T together and without gaps."""
    wave, powers = Wave.of(source), []
    for harmonic in wave.harmonics:
        life = min(duration, max(float(harmonic.time_at(FADE[1])), 0.0))
        track, envelope = Recorder(orbits).envelope(
            wave, harmonic, (np.arange(2000) + 0.5) * life / 2000
        )
        powers.append(life * (np.abs(envelope.T) ** 2 / noise.reduced(track.f)).sum(0).mean())
    return np.array(powers)


def optimal_snr(source: Source, duration: float, noise: SangriaNoise, orbits: Orbits) -> float:
    return float(np.sqrt(harmonic_powers(source, duration, noise, orbits).sum()))


def add_source(aet: Array, source: Source, orbits: Orbits) -> None:
    Recorder(orbits).add(aet, [Wave.of(source)])


def _add_noise(
    aet: Array, noise: SangriaNoise, extra: Disturbances, rng: np.random.Generator
) -> None:
    n = aet.shape[1]
    padded = fft.next_fast_len(n, real=True)
    f = fft.rfftfreq(padded, DT)[1:]
    scale = np.abs(tdi_factor(f, ARM, 2)) * np.sqrt(padded / (4 * DT))
    t, nodes = np.arange(n) * DT, np.arange(0, n * DT + DAY, DAY / 4)

    def draw(reduced: Array, amplitude: Array) -> Array:
        white = rng.standard_normal(2 * len(f)).view(complex)
        series = fft.irfft(np.concatenate([[0], white * scale * np.sqrt(reduced)]), padded)[:n]
        return series * np.interp(t, nodes, amplitude)

    for channel, reduced in enumerate(noise.instrument(f)):
        periods, phases = rng.uniform(60 * DAY, 2 * YEAR, 4), rng.uniform(0, 2 * np.pi, 4)
        wander = np.sin(2 * np.pi * nodes[:, None] / periods + phases).sum(axis=1) / np.sqrt(2)
        aet[channel] += draw(reduced, np.exp(extra.drift * wander))
    for channel, reduced in enumerate(noise.foreground(f)[:2]):
        swing = extra.cyclostationary * np.cos(4 * np.pi * nodes / YEAR + 0.5 * channel)
        aet[channel] += draw(reduced, np.sqrt(1 + swing))


def _add_glitch(aet: Array, noise: SangriaNoise, rng: np.random.Generator) -> None:
    """A push on one test mass that rises and decays within 5 to 500 s."""
    f = fft.rfftfreq(GLITCH_SAMPLES, DT)[1:]
    decay, snr = np.exp(rng.uniform(np.log([5, 10]), np.log([500, 1000])))
    w = 2 * np.pi * f * ARM
    links = np.roll([2 * np.cos(w), np.full_like(w, -2), 0 * w], rng.integers(3), axis=0)
    shape = AET_FROM_XYZ @ links / (w * (1 + 2j * np.pi * f * decay)) ** 2
    power = 4 * (np.abs(shape) ** 2 / noise.reduced(f)).sum() * f[0]
    spectrum = shape * tdi_factor(f, ARM, 2) * snr / np.sqrt(power) / DT
    glitch = np.roll(fft.irfft(np.pad(spectrum, ((0, 0), (1, 0)))), GLITCH_SAMPLES // 4, axis=1)
    begin = rng.integers(aet.shape[1])
    window = aet[:, begin : begin + GLITCH_SAMPLES]
    window += (glitch - glitch[:, :1])[:, : window.shape[1]]


def random_orientation(rng: np.random.Generator) -> dict[str, float]:
    """Isotropic angles, as fields of `Source`."""
    return {
        "longitude": rng.uniform(0, 2 * np.pi),
        "latitude": float(np.arcsin(rng.uniform(-1, 1))),
        "inclination": float(np.arccos(rng.uniform(-1, 1))),
        "polarisation": rng.uniform(0, np.pi),
        "phase": rng.uniform(0, np.pi),
    }


def _galactic_binary(duration: float, noise: SangriaNoise, rng: np.random.Generator) -> Source:
    mass, f, snr = np.exp(rng.uniform(np.log([0.2, 1e-3, 8]), np.log([0.7, 8e-3, 50])))
    source = Source("galactic", mass, f, **random_orientation(rng))
    loudness = optimal_snr(source, duration, noise, AnalyticOrbits()) / snr
    return replace(source, distance=source.distance * loudness)


def simulate(
    sources: Sequence[Source],
    days: float = 730.5,
    seed: int = 0,
    noise: bool = True,
    foreground_years: float = 2.0,
    disturbances: Disturbances | None = None,
) -> Series:
    """A, E and T on the analytic orbits, sampled every 5 s."""
    n = round(days * DAY / DT)
    check_size(n, DT, "data.days")
    extra, model = disturbances or Disturbances(), SangriaNoise(foreground_years)
    orbits, rng = AnalyticOrbits(), np.random.default_rng(seed)
    aet = np.zeros((3, n))
    if noise:
        _add_noise(aet, model, extra, rng)
    for _ in range(rng.poisson(extra.glitches_per_day * days)):
        _add_glitch(aet, model, rng)
    lines = [_galactic_binary(n * DT, model, rng) for _ in range(extra.galactic_binaries)]
    for source in (*sources, *lines):
        add_source(aet, source, orbits)
    return simulated_series(aet, len(sources), seed)


def simulated_series(aet: Array, n_sources: int, seed: int) -> Series:
    origin = f"SIMULATED data ({n_sources} sources, seed {seed})"
    return Series(aet, np.ones(aet.shape[1], bool), DT, AnalyticOrbits(), origin, 2)
