"""The series that a config asks for: a user's files, or a simulation kept in a cache."""

import hashlib
import logging
import os
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from raysearch.data.catalogue import catalogue_in, read_catalogue, yorsh_catalogue
from raysearch.data.files import read_series
from raysearch.data.series import BLOCK, MAX_DURATION, MIN_DURATION, Series
from raysearch.data.simulate import Disturbances, simulate, simulated_series
from raysearch.errors import require
from raysearch.physics.constants import DAY
from raysearch.physics.source import Source

SIMULATION_VERSION = 1  # raise it when the simulator's output changes, to leave old caches unused

log = logging.getLogger("raysearch")


@dataclass(frozen=True)
class DataSettings:
    path: str | tuple[str, ...] | None = None
    catalogue: str | None = None  # the sources to simulate, or to score a file's search against
    orbits: str | None = None
    tdi_generation: float | None = None  # by default, told from the spectrum
    first_days: float | None = None
    days: float = 730.5
    noise: bool = True
    disturbances: Disturbances = field(default_factory=Disturbances)
    cache_dir: str | None = None

    def __post_init__(self) -> None:
        require(self.tdi_generation in (None, 1.5, 2), "data.tdi_generation must be 1.5, 2 or null")
        for key in ("days", "first_days"):
            days = getattr(self, key)
            require(
                days is None or MIN_DURATION <= days * DAY <= MAX_DURATION,
                f"data.{key} must be from one hour to {MAX_DURATION / DAY:.0f} days",
            )
        require(self.path not in ("", ()), "data.path is empty: give a file, or null to simulate")
        if self.path is None:
            require(self.orbits is None, "data.orbits needs data.path: simulations use their own")
            require(self.tdi_generation != 1.5, "data.tdi_generation: simulations are TDI 2")
        else:
            require(
                (self.days, self.noise, self.disturbances) == (730.5, True, Disturbances()),
                "data.days, data.noise and data.disturbances apply only without data.path; "
                "data.first_days shortens a file",
            )

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.path,) if isinstance(self.path, str) else self.path or ()


def known_sources(settings: DataSettings, start: float) -> list[Source]:
    """For simulating, and for scoring afterwards. A search never sees them."""
    if settings.catalogue is not None:
        return read_catalogue(settings.catalogue)
    return catalogue_in(settings.paths[0], start) if settings.paths else yorsh_catalogue()


def _simulated(settings: DataSettings, foreground_years: float, seed: int) -> Series:
    sources = known_sources(settings, 0.0)
    options = (settings.days, seed, settings.noise, foreground_years, settings.disturbances)
    key = hashlib.sha256(repr((SIMULATION_VERSION, sources, options)).encode()).hexdigest()[:16]
    default = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")) / "raysearch"
    cached = Path(settings.cache_dir or default).expanduser() / f"simulation-{key}.npy"
    try:
        return simulated_series(np.load(cached), len(sources), seed)
    except (OSError, ValueError, EOFError):  # absent or damaged
        log.info("Simulating %g days with %d sources", settings.days, len(sources))
    series = simulate(
        sources,
        settings.days,
        seed,
        noise=settings.noise,
        foreground_years=foreground_years,
        disturbances=settings.disturbances,
    )
    draft = cached.with_suffix(f".{os.getpid()}.npy")
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        np.save(draft, series.aet)
        draft.replace(cached)
    except OSError as error:
        log.warning("data.cache_dir: the simulation is not cached (%s)", error)
    finally:
        if draft.is_file():
            draft.unlink()
    return series


def load_series(settings: DataSettings, foreground_years: float, seed: int) -> Series:
    if settings.catalogue is not None:
        read_catalogue(settings.catalogue)  # so that a fault shows now, not after the search
    series = (
        read_series(settings.paths, settings.orbits)
        if settings.paths
        else _simulated(settings, foreground_years, seed)
    )
    if settings.tdi_generation is not None:
        series = replace(series, generation=settings.tdi_generation)
    if settings.first_days is None:
        return series
    require(
        settings.first_days * DAY <= series.duration + series.dt,
        f"data.first_days is more than the {series.duration / DAY:g} days of the data",
    )
    return series.first(settings.first_days * DAY)


def fingerprint(series: Series) -> dict[str, str | float]:
    """What must stay the same for a search to be resumed."""
    samples = hashlib.sha1()
    for begin in range(0, len(series.good), BLOCK):
        # Rounded sums, so that another machine's last digits do not count as a change.
        block = slice(begin, begin + BLOCK)
        values = np.where(series.good[block], series.aet[:, block], 0)
        ramp = np.linspace(1, 2, values.shape[1])
        samples.update(f"{(np.square(values) @ ramp).sum():.9e}".encode())
    orbit = np.round(series.orbits.positions(np.linspace(0, series.duration, 9)), 3) + 0.0
    return {
        "duration": series.duration,
        "samples (data.path or data.catalogue)": samples.hexdigest()[:12],
        "gaps (of the file or gaps.file)": hashlib.sha1(series.gaps.tobytes()).hexdigest()[:12],
        "orbits": hashlib.sha1(orbit.tobytes()).hexdigest()[:12],
    }
