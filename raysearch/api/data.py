"""Data to search: from files, arrays or a simulation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raysearch.common import Array, require
from raysearch.common.quantities import plain
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.weighting import NoiseSettings
from raysearch.families.source import Source
from raysearch.formats.arrays import recording_of
from raysearch.formats.catalogue import Catalogue, check_limits, read_catalogue, yorsh_catalogue
from raysearch.formats.files import orbits_for
from raysearch.formats.series import GivenSpectrum, Series
from raysearch.formats.spectra import given_spectrum, spectrum_of
from raysearch.galaxy.lines import BAND
from raysearch.galaxy.subtract import GalaxySettings
from raysearch.jobs.local import LocalRunner
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import DAY
from raysearch.physics.orbits import Orbits
from raysearch.pipeline.config import Config, DataSettings
from raysearch.pipeline.inputs import condition, load_series
from raysearch.simulation import simulate as simulation
from raysearch.simulation.gaps import GapSettings

Psd = str | Path | ArrayLike  # "estimate", "model", a file, or the columns of a spectrum
Galaxy = bool | str | Path
Band = tuple[float, float] | None


class Spectrum(NamedTuple):
    """One-sided, in 1/Hz at f Hz."""

    f: Array
    A: Array
    E: Array
    T: Array | None = None  # if the data have that channel


class Samples(NamedTuple):
    t: Array
    A: Array
    E: Array
    T: Array | None = None


class Channels(Samples):
    """t, A, E and T. They remember the orbits and the TDI generation, for `from_arrays`."""

    orbits: Orbits
    generation: float

    @classmethod
    def of(cls, aet: Array, data: "Data") -> "Channels":
        channels = cls(data.start + data.dt * np.arange(aet.shape[1]), *aet)
        channels.orbits, channels.generation = data.series.orbits, data.whitening.generation
        return channels


@dataclass(frozen=True, eq=False, repr=False)
class Data(Dataset):
    config: Config  # that made them
    known: Sequence[Source] | None  # for scoring only. None: those that the file lists
    series: Series  # as it was read, before gaps were added or anything was taken out
    galaxy_band: Band

    @property
    def psd(self) -> Spectrum:
        """The noise that they are weighted by, averaged over time."""
        f, power = self.whitening.spectrum()
        return Spectrum(f, *power[: 2 + self.series.has_t])

    def __repr__(self) -> str:
        size = f"{self.duration / DAY:.6g} days, duty cycle {self.duty_cycle:.1%}"
        return "\n".join([f"{self.origin}: {size}", *self.notes])


def check_data(data: object) -> None:
    message = f"data must come from load, from_arrays or simulate, not be a {type(data).__name__}"
    require(isinstance(data, Dataset), message)


def _settings(
    path: str | tuple[str, ...], orbits: str | Path | None, generation: float | None
) -> DataSettings:
    return DataSettings(path, orbits=str(orbits) if orbits else None, tdi_generation=generation)


def _config(data: DataSettings, psd: Psd, duty_cycle: float, seed: int, galaxy: Galaxy) -> Config:
    require(isinstance(galaxy, bool | str | Path), "galaxy must be 'auto', True, False or a file")
    if isinstance(galaxy, bool):
        lines = GalaxySettings(galaxy)
    else:
        lines = GalaxySettings(catalogue=None if galaxy == "auto" else str(galaxy))
    gaps, noise = (
        GapSettings(plain(duty_cycle, "", "duty_cycle")),
        NoiseSettings(str(psd) if isinstance(psd, str | Path) else "<arrays>"),
    )
    return Config(seed=seed, data=data, gaps=gaps, noise=noise, galaxy=lines)


def _given(psd: Psd) -> GivenSpectrum | None:
    return given_spectrum(str(psd), "psd") if isinstance(psd, str | Path) else spectrum_of(psd)


def _band(band: Band) -> Band:
    if band is None:
        return None
    values = np.asarray(plain(band, "Hz", "galaxy_band"))
    require(
        values.shape == (2,) and values.dtype.kind in "fi" and 0 <= values[0] < values[1] <= 1,
        f"galaxy_band = {band!r} must be a lower and a higher frequency in Hz, such as (0.003, 0.005)",
    )
    require(
        values[0] < BAND[1] and values[1] > BAND[0],
        f"galaxy_band = {band!r} holds no Galactic binaries: they lie from {BAND[0]} to {BAND[1]} Hz",
    )
    return float(values[0]), float(values[1])


def _data(
    config: Config,
    series: Series,
    psd: GivenSpectrum | None,
    known: Sequence[Source] | None,
    band: Band = None,
) -> Data:
    series = replace(series, psd=psd)
    dataset = condition(config, series, runner=LocalRunner(ComputeSettings("cpu")), band=band)
    return Data(**vars(dataset), config=config, known=known, series=series, galaxy_band=band)


def load(
    *paths: str | Path,
    psd: Psd = "estimate",
    duty_cycle: float = 1.0,
    seed: int = 0,
    orbits: str | Path | None = None,
    tdi_generation: float | None = None,
    galaxy: Galaxy = "auto",
    galaxy_band: Band = None,
) -> Data:
    """A data file, or Mojito bricks, ready to search. `seed` places any injected gaps.

    `galaxy` says whether to subtract Galactic binaries, or is a catalogue to start their fits from.
    `galaxy_band` limits that to these frequencies, in Hz.
    """
    data = _settings(tuple(map(str, paths)), orbits, tdi_generation)
    config, band = _config(data, psd, duty_cycle, seed, galaxy), _band(galaxy_band)
    given = _given(psd)
    return _data(config, load_series(data, config.noise.foreground_years, seed), given, None, band)


def from_arrays(
    t: ArrayLike | Channels,
    *,
    X: ArrayLike | None = None,
    Y: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    A: ArrayLike | None = None,
    E: ArrayLike | None = None,
    T: ArrayLike | None = None,
    psd: Psd = "estimate",
    duty_cycle: float = 1.0,
    seed: int = 0,
    orbits: str | Path | None = None,
    tdi_generation: float | None = None,
    galaxy: Galaxy = "auto",
    galaxy_band: Band = None,
) -> Data:
    """As `load`, from X, Y and Z, or A, E and optionally T, in fractional frequency at t seconds.

    NaN, masked values and missing times are gaps. Without a file of `orbits`, they are the LDC
    toolbox's analytic ones, on the clock of t. What `waveform` and `Results.residual` return can be
    given whole in place of t, and then keeps its orbits.
    """
    channels, own = {"X": X, "Y": Y, "Z": Z, "A": A, "E": E, "T": T}, None
    if isinstance(t, Channels):
        require(all(c is None for c in channels.values()), "from_arrays: t holds its own channels")
        tdi_generation = tdi_generation or t.generation
        own, channels = t.orbits, {"A": t.A, "E": t.E, "T": t.T}
        t = t.t
    data = _settings("<arrays>", orbits, tdi_generation)
    config, band = _config(data, psd, duty_cycle, seed, galaxy), _band(galaxy_band)
    given, recording = _given(psd), replace(recording_of(t, **channels), generation=tdi_generation)
    series = recording.read(own if own and not orbits else orbits_for(recording, data.orbits))
    return _data(config, series, given, (), band)


def _sources(sources: Sequence[Source] | Source | str | Path | None) -> Catalogue:
    if sources is None:
        return Catalogue(yorsh_catalogue(), [])
    if isinstance(sources, str | Path):
        return read_catalogue(sources)
    listed = list(sources) if isinstance(sources, Iterable) else [sources]
    for source in listed:
        kind = type(source).__name__
        require(
            isinstance(source, Source),
            f"sources must be Sources or a catalogue's path, not a {kind}",
        )
        check_limits(vars(source), source.name)
    return Catalogue(listed, [])


def simulate(
    sources: Sequence[Source] | Source | str | Path | None = None,
    *,
    days: float = 730.5,
    noise: bool = True,
    psd: Psd = "estimate",
    duty_cycle: float = 1.0,
    seed: int = 0,
    galaxy: Galaxy = False,
) -> Data:
    """One source, several, or a catalogue's (by default Yorsh's), in Sangria noise, ready to search.

    None of them is subtracted as a Galactic binary, unless `galaxy` says so. `psd` only weights them.
    """
    days, (listed, notes) = plain(days, "d", "days"), _sources(sources)
    data = DataSettings(catalogue=None if sources is None else "<sources>", days=days, noise=noise)
    config, given = _config(data, psd, duty_cycle, seed, galaxy), _given(psd)
    series = simulation.simulate(listed, days, seed, noise=noise).noting(notes)
    return _data(config, series, given, listed)
