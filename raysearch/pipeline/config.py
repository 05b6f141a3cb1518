"""The whole configuration as frozen dataclasses, checked before anything runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from raysearch.archival.outcome import FEWEST_SHIFTS
from raysearch.archival.search import MOST_SHIFTS
from raysearch.common import ConfigError, require
from raysearch.conditioning.prepare import TrancheSettings
from raysearch.conditioning.weighting import NoiseSettings
from raysearch.families.eccentric import MOST_ECCENTRICITY
from raysearch.formats.series import MAX_DURATION, MIN_DURATION
from raysearch.formats.spectra import BUILT_IN
from raysearch.galaxy.subtract import GalaxySettings
from raysearch.inference.posterior import PosteriorSettings
from raysearch.inference.prior import PopulationSettings
from raysearch.inference.recovery import FEWEST_TRIALS
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import DAY
from raysearch.physics.earth import GPS_RANGE
from raysearch.record.tracking import TrackingSettings, science_of
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import NEARLY_CIRCULAR, Region
from raysearch.simulation.gaps import GapSettings
from raysearch.simulation.simulate import Disturbances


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
    time_reversed: bool = False  # a background with the data's own defects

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


@dataclass(frozen=True)
class BackgroundSettings:
    realisations: int = 300
    trigger: float | None = None  # list the tiles' maxima from this Υ₁, rather than by rank

    def __post_init__(self) -> None:
        require(0 <= self.realisations <= 100_000, "background.realisations must be 0 to 100000")
        require(
            self.trigger is None or self.trigger >= 30,
            "background.trigger must be at least 30: noise exceeds that",
        )


@dataclass(frozen=True)
class CalibrationSettings:
    """How many searches of one tile measure the false alarms. By default the plan's time sets them."""

    trials: int | None = None  # of simulated Gaussian noise
    surrogates: int | None = None  # of the data themselves, with every chirp destroyed

    def __post_init__(self) -> None:
        require(
            self.trials in (None, 0) or FEWEST_TRIALS <= (self.trials or 0) <= 100_000,
            f"calibration.trials must be {FEWEST_TRIALS} to 100000, 0 for none, or null",
        )
        require(
            0 <= (self.surrogates or 0) <= 100_000,
            "calibration.surrogates must be 0 to 100000, or null",
        )


@dataclass(frozen=True)
class FollowSettings:
    results: str | None = None  # of a search of the first part of the same data
    weak: int = 10  # its loudest tile maxima that are no candidates are followed too

    def __post_init__(self) -> None:
        require(self.weak >= 0, "follow.weak must not be negative")


@dataclass(frozen=True)
class ArchivalSettings:
    events: str | tuple[str, ...] | None = None  # posterior files, or folders of them
    start_gps: float | None = None  # of the data's first sample
    shifts: tuple[int, int] = (20, MOST_SHIFTS)  # for every event, and for one that is in doubt
    merger_gps: float | dict[str, float] | None = None  # by event, where a file has no time

    def __post_init__(self) -> None:
        low, high = GPS_RANGE
        require(
            self.start_gps is None or low <= self.start_gps <= high,
            f"archival.start_gps must be GPS seconds, from {low:g} to {high:g}",
        )
        times = self.merger_gps.values() if isinstance(self.merger_gps, dict) else [self.merger_gps]
        require(
            all(time is None or low <= time <= high for time in times),
            f"archival.merger_gps must be GPS seconds, from {low:g} to {high:g}",
        )
        require(
            FEWEST_SHIFTS <= self.shifts[0] <= self.shifts[1] <= MOST_SHIFTS,
            f"archival.shifts must be [least,most], from {FEWEST_SHIFTS} to {MOST_SHIFTS}",
        )

    @property
    def paths(self) -> tuple[str, ...]:
        return (self.events,) if isinstance(self.events, str) else self.events or ()


@dataclass(frozen=True)
class SensitivitySettings:
    snrs: tuple[float, ...] | None = None  # by default, all that the effective SNR needs
    injections: int = 100  # at each SNR
    swarm: bool = True  # also try the paper's swarm, for as long as the lattice takes
    fap: float = 0.01  # of the whole search, at which a source counts as found
    uniform: bool = False  # in ln chirp_mass and ln f_in, with strong spins; else the population's
    eccentricity: tuple[float, float] | None = None  # by default, that of the circular tiles
    f_in: tuple[float, float] | None = None  # by default, the region's
    into: Literal["noise", "data"] = "noise"  # fresh Gaussian noise, or the data before cleaning

    def __post_init__(self) -> None:
        require(
            self.snrs is None or min(self.snrs, default=0) > 0,
            "sensitivity.snrs must list positive values",
        )
        for key, most in {"eccentricity": MOST_ECCENTRICITY, "f_in": 0.1}.items():
            low, high = getattr(self, key) or (0, 0)
            require(
                0 <= low <= high <= most, f"sensitivity.{key} must be [low,high], from 0 to {most}"
            )
        require(1e-9 <= self.fap <= 0.9, "sensitivity.fap must be 1e-9 to 0.9")
        require(1 <= self.injections <= 100_000, "sensitivity.injections must be 1 to 100000")


@dataclass(frozen=True)
class BenchmarkSettings:
    pygwtf: str | None = None  # its unpacked source distribution; `make pygwtf` fetches it
    repeats: int = 3  # the best time counts
    scaling: bool = True  # also time the Ray workers

    def __post_init__(self) -> None:
        require(self.repeats >= 1, "benchmark.repeats must be at least 1")


@dataclass(frozen=True)
class ValidationSettings:
    size: Literal["full", "small"] = "full"  # of the manual's figures, or of CI's run
    checks: tuple[str, ...] | None = None  # by default, all
    write_docs: bool = True  # whether the full size puts its figures into the manual

    def __post_init__(self) -> None:
        require(self.checks != (), "validation.checks is empty: name some, or give null for all")


@dataclass(frozen=True)
class Config:
    name: str = "search"
    task: Literal["search", "archival", "benchmark", "sensitivity", "validation"] = "search"
    output_dir: str | None = None
    seed: int = 0
    dry_run: bool = False
    data: DataSettings = field(default_factory=DataSettings)
    gaps: GapSettings = field(default_factory=GapSettings)
    noise: NoiseSettings = field(default_factory=NoiseSettings)
    galaxy: GalaxySettings = field(default_factory=GalaxySettings)
    tranche: TrancheSettings = field(default_factory=TrancheSettings)
    tiles: Region = field(default_factory=Region)
    ladder: LadderSettings = field(default_factory=LadderSettings)
    background: BackgroundSettings = field(default_factory=BackgroundSettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    population: PopulationSettings = field(default_factory=PopulationSettings)
    posterior: PosteriorSettings = field(default_factory=PosteriorSettings)
    follow: FollowSettings = field(default_factory=FollowSettings)
    archival: ArchivalSettings = field(default_factory=ArchivalSettings)
    compute: ComputeSettings = field(default_factory=ComputeSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)
    sensitivity: SensitivitySettings = field(default_factory=SensitivitySettings)
    benchmark: BenchmarkSettings = field(default_factory=BenchmarkSettings)
    validation: ValidationSettings = field(default_factory=ValidationSettings)

    def __post_init__(self) -> None:
        require(self.seed >= 0, "seed must not be negative")
        require(self.task == "search" or not self.dry_run, "dry_run applies only to a search")
        if self.task == "archival":
            require(
                any(self.archival.paths), "archival.events must name posterior files, or a folder"
            )
            require(
                self.archival.start_gps is not None,
                "archival.start_gps must give the GPS time of the data's first sample",
            )
            require(
                self.tiles.max_eccentricity >= NEARLY_CIRCULAR and self.ladder.seeding == "lattice",
                "an archival search needs ladder.seeding=lattice, and tiles.max_eccentricity from 0.01",
            )
        else:
            require(self.archival.events is None, "archival.events needs +experiment=archival")
        require(
            self.sensitivity.into == "noise" or not self.data.time_reversed,
            "sensitivity.into=data cannot go with data.time_reversed, which would reverse the injections",
        )
        require(
            max(self.sensitivity.eccentricity or (0,)) <= self.tiles.max_eccentricity,
            "sensitivity.eccentricity goes beyond tiles.max_eccentricity, which is all that is searched",
        )

    def as_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self), default=lambda scalar: scalar.item()))

    @property
    def folder_name(self) -> str:
        """Differs between searches, and stays the same for a search that is resumed."""
        files = [self.data.path, self.data.catalogue, self.data.orbits, self.gaps.file]
        files += [self.galaxy.catalogue] * bool(self.galaxy.catalogue)
        files += [self.noise.psd] * (self.noise.psd not in BUILT_IN)
        files += self.archival.paths
        if self.task == "validation":
            files.append(self.validation.size)
        what = json.dumps([science_of(self.as_dict()), files, self.follow.results], sort_keys=True)
        return f"{self.name}-{hashlib.sha256(what.encode()).hexdigest()[:8]}"

    @property
    def folder(self) -> Path:
        return Path(self.output_dir or f"outputs/{self.folder_name}").expanduser()


def parse(values: Mapping[str, Any]) -> Config:
    """From plain nested values. Every fault becomes a `ConfigError` that names its key."""
    try:
        return TypeAdapter(Config).validate_python(values, extra="forbid")
    except ValidationError as invalid:
        error = invalid.errors()[0]
        if isinstance(cause := error.get("ctx", {}).get("error"), ConfigError):
            raise cause from None
        key = ".".join(str(part) for part in error["loc"] if str(part).isidentifier())
        reason = {
            "unexpected_keyword_argument": "no such key",
            "missing": "give two values, as [low,high]",
            "tuple_type": "give a list, in square brackets",
        }.get(error["type"], error["msg"].lower())
        raise ConfigError(f"{key.removesuffix('.str')} = {error['input']}: {reason}") from None
