"""Compare a finished search with the sources that are known to be in the data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from raysearch.families.source import Source
from raysearch.families.template import COLUMNS
from raysearch.physics.response import Harmonic, direction_of
from raysearch.rivals.explanation import Explanation

SAME_TRACK = 6.0  # cycles: the rms phase difference within which a fit is the source
FAR_APART = 0.1  # relative: tracks whose first frequencies differ by more need no closer look
DOPPLER_SLACK = 1000.0  # s: a wrong sky position moves the barycentre phase by up to this delay


@lru_cache(maxsize=4096)
def _first_frequency(harmonic: Harmonic) -> float:
    return float(harmonic.track(0.0).f)


def cycles_apart(
    harmonic: Harmonic, others: Iterable[Harmonic], duration: float, f_max: float
) -> float:
    """Its rms phase difference from the one that starts nearest, over 90% of that one's time in band."""
    f = _first_frequency(harmonic)
    own = min(others, key=lambda each: abs(_first_frequency(each) - f))
    t = np.linspace(0, 0.9 * min(duration, max(own.time_at(f_max), 0)), 50)
    return float(np.std(harmonic.track(t).phase - own.track(t).phase) / (2 * np.pi))


def is_same(harmonic: Harmonic, source: Source, duration: float, f_max: float) -> bool:
    """Whether it follows one of the source's harmonics.

    Parameters would not do: at low frequency the data do not fix the chirp mass.
    """
    f, harmonics = _first_frequency(harmonic), source.harmonics.values()
    if all(abs(_first_frequency(each) / f - 1) > FAR_APART for each in harmonics):
        return False
    return cycles_apart(harmonic, harmonics, duration, f_max) < SAME_TRACK + DOPPLER_SLACK * f / 10


def score(
    sources: Sequence[Source], found: Mapping[str, Explanation], duration: float, f_max: float
) -> list[dict[str, str | float]]:
    """One row for each source. `candidate` is empty and the errors are NaN if it was missed."""
    rows, missed = [], dict.fromkeys(COLUMNS, np.nan)
    for source in sources:
        matches = (
            n for n, each in found.items() if is_same(each.harmonic, source, duration, f_max)
        )
        name = next(matches, "")
        fit = found[name].signal.described() if name else missed
        cosine = direction_of(fit["longitude"], fit["latitude"]) @ direction_of(*source.angles[:2])
        rows.append(
            {
                "source": source.name,
                "candidate": name,
                "chirp_mass": source.chirp_mass,
                "f_in": source.f_in,
                "longitude": source.longitude,
                "latitude": source.latitude,
                "time_to_merger": source.time_to_merger,
                "chirp_mass_error": fit["chirp_mass"] / source.chirp_mass - 1,
                "f_in_error": fit["f_in"] / source.f_in - 1,
                "sky_error": np.arccos(np.clip(cosine, -1, 1)),
            }
        )
    return rows
