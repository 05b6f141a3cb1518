"""Whether the data call for cleaning, and what is taken out of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from raysearch.common import Array, require
from raysearch.families.galactic import CHIRPING
from raysearch.formats.series import runs
from raysearch.galaxy.lines import COLUMNS, DIRECTION, FDOT, F, Span
from raysearch.physics.constants import DOPPLER, YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.population import sensitivity
from raysearch.physics.response import direction_of

CROWD = 10  # lines: so many are the Galaxy, and so few may be black holes
TOLD_APART = 8.0  # bins that a chirp must rise by
BINS_PER_LINE = 10  # at the least, among the seeds
FAINTEST_SEED = 6.0  # SNR in the model's noise, for a mean orientation


@dataclass(frozen=True)
class GalaxySettings:
    subtract: bool | Literal["auto"] = "auto"
    catalogue: str | None = None  # where the fits start

    def __post_init__(self) -> None:
        require(self.catalogue != "", "galaxy.catalogue is empty: give a file, or null")
        require(
            self.catalogue is None or self.subtract is not False,
            "galaxy.catalogue is of no use with galaxy.subtract=false",
        )


def slowest_chirp(span: Span, f: Array) -> Array:
    """The ḟ under which a faint chirp is fitted as well by a line.

    Within a year, the Doppler shift can stand in for it too.
    """
    by_sky = 4 * np.pi / YEAR * DOPPLER * f * max(1 - span.duration / YEAR, 0)
    return np.maximum(newtonian_fdot(CHIRPING, f), TOLD_APART / span.duration**2) + by_sky


def where_called_for(span: Span, f: Array, excess: Array) -> Array:
    """(range, 2): everywhere for a crowd, and else around lines that can be told from black holes."""
    ranges = f[runs(excess > 0) - [0, 1]]
    if len(ranges) >= CROWD:
        return f[None, [0, -1]]
    low = ranges[:, 0]
    return ranges[newtonian_fdot(2 * CHIRPING, low) > slowest_chirp(span, low)]


def seeds_from(listed: Array, span: Span, low: float, high: float) -> Array:
    """Lines for those binaries of `read_galaxy` that can be resolved in this band."""
    f, fdot, longitude, latitude, amplitude = listed.T
    snr = amplitude * np.sqrt(span.duration * np.interp(f, *sensitivity(span.duration)))
    chosen = np.flatnonzero((low < f) & (f < high) & (snr > FAINTEST_SEED))
    chosen = chosen[np.argsort(-snr[chosen], kind="stable")]
    # The loudest in each stretch of bins, as more could not be told apart.
    cells = (f[chosen] * span.period / (8 * BINS_PER_LINE)).astype(int)
    order = np.argsort(cells, kind="stable")
    chosen = chosen[order][np.arange(len(order)) - cells[order].searchsorted(cells[order]) < 8]
    lines = np.zeros((len(chosen), COLUMNS))
    lines[:, F], lines[:, FDOT] = f[chosen] + fdot[chosen] * span.duration / 2, fdot[chosen]
    lines[:, DIRECTION] = direction_of(longitude[chosen], latitude[chosen])
    return lines[np.argsort(lines[:, F], kind="stable")]
