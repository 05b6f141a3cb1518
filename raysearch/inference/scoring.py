"""Compare a finished search with the sources that are known to be in the data."""

from collections.abc import Sequence

import numpy as np

from raysearch.common import Array
from raysearch.families.source import Source
from raysearch.families.template import chirp_of, named
from raysearch.physics.response import sky_basis

SAME_TRACK = 6.0  # cycles: the rms phase difference within which a fit is the source
DOPPLER_SLACK = 1000.0  # s: a wrong sky position moves the barycentre phase by up to this delay


def is_same(template: Array, source: Source, duration: float, f_max: float) -> bool:
    """Whether the two follow one track, for nine tenths of the source's time in band.

    Parameters would not do: at low frequency the data do not fix the chirp mass.
    """
    t = np.linspace(0, 0.9 * min(duration, max(source.binary.time_at(f_max), 0)), 50)
    difference = (chirp_of(template).track(t).phase - source.binary.track(t).phase) / (2 * np.pi)
    return bool(difference.std() < SAME_TRACK + DOPPLER_SLACK * source.f_in / 10)


def score(
    sources: Sequence[Source],
    names: Sequence[str],
    templates: Sequence[Array],
    duration: float,
    f_max: float,
) -> list[dict[str, str | float]]:
    """One row for each source. `candidate` is empty and the errors are NaN if it was missed."""
    rows = []
    for source in sources:
        matches = (i for i, t in enumerate(templates) if is_same(t, source, duration, f_max))
        found = next(matches, None)
        fit = named(source.template * np.nan if found is None else templates[found])
        direction = sky_basis(fit.longitude, fit.latitude)[0]
        cosine = direction @ sky_basis(source.longitude, source.latitude)[0]
        rows.append(
            {
                "source": source.name,
                "candidate": "" if found is None else names[found],
                "chirp_mass": source.chirp_mass,
                "f_in": source.f_in,
                "longitude": source.longitude,
                "latitude": source.latitude,
                "time_to_merger": float(source.binary.time_to_merger),
                "chirp_mass_error": fit.chirp_mass / source.chirp_mass - 1,
                "f_in_error": fit.f_in / source.f_in - 1,
                "sky_error": np.arccos(np.clip(cosine, -1, 1)),
            }
        )
    return rows
