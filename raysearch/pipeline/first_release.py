"""Let a search that began with the first release go on under the defaults of its time."""

from dataclasses import dataclass, replace

from raysearch.common import log
from raysearch.physics.source import Source
from raysearch.physics.waveform import Binary
from raysearch.pipeline.config import Config
from raysearch.record.journal import first_format_settings

MAX_ECCENTRICITY = 0.01


@dataclass(frozen=True)
class FirstOrderSource(Source):
    """Simulated as it was then, without the terms beyond e²."""

    @property
    def binary(self) -> Binary:
        return replace(super().binary, beyond_e2=False)


def with_own_eccentricity(config: Config) -> Config:
    return replace(config, tiles=replace(config.tiles, max_eccentricity=MAX_ECCENTRICITY))


def has_begun(earlier: Config) -> bool:
    """Whether its folder holds such a search, up to that eccentricity."""
    if first_format_settings(earlier.folder).get("tiles.max_eccentricity") != MAX_ECCENTRICITY:
        return False
    log.info(
        "%s began with tiles.max_eccentricity=%g, and keeps it. For a new search, give that key.",
        earlier.folder,
        MAX_ECCENTRICITY,
    )
    return True
