"""Whether the data call for cleaning, and what is taken out of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from raysearch.common import Array, Real, require
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.conditioning.whitening import Whitening
from raysearch.formats.series import runs
from raysearch.galaxy.clean import BINS_PER_LINE
from raysearch.galaxy.lines import CHIRPING, FDOT, LATITUDE, LONGITUDE, F, Span, amplitudes_of
from raysearch.galaxy.residual import Residual
from raysearch.physics.constants import YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.population import sensitivity
from raysearch.physics.response import direction_of, orientation, sky_angles
from raysearch.statistic.layout import DOPPLER

CROWD = 10  # lines: so many are the Galaxy, and so few may be black holes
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


def fastest_line(span: Span, f: Array, snr: Real) -> Array:
    """The fdot up to which a fit is a Galactic binary's. Within a year, the sky adds to its error."""
    by_sky = 4 * np.pi / YEAR * DOPPLER * f * max(1 - span.duration / YEAR, 0)
    return np.maximum(newtonian_fdot(CHIRPING, f), 30 / snr / span.duration**2) + by_sky


def where_called_for(span: Span, f: Array, excess: Array) -> Array:
    """(range, 2): everywhere for a crowd, and else around lines that can be told from black holes."""
    ranges = f[runs(excess > 0) - [0, 1]]
    if len(ranges) >= CROWD:
        return f[None, [0, -1]]
    low = ranges[:, 0]
    return ranges[newtonian_fdot(2 * CHIRPING, low) > 2 * fastest_line(span, low, 15)]


def seeds_from(listed: Array, span: Span, low: float, high: float) -> Array:
    """Lines for those binaries of `read_galaxy` that can be resolved in this band."""
    f, fdot, _, _, amplitude = listed.T
    snr = amplitude * np.sqrt(span.duration * np.interp(f, *sensitivity()))
    chosen = np.flatnonzero((low < f) & (f < high) & (snr > FAINTEST_SEED))
    chosen = chosen[np.argsort(-snr[chosen], kind="stable")]
    # The loudest in each stretch of bins, as more could not be told apart.
    cells = (f[chosen] * span.period / (8 * BINS_PER_LINE)).astype(int)
    order = np.argsort(cells, kind="stable")
    chosen = chosen[order][np.arange(len(order)) - cells[order].searchsorted(cells[order]) < 8]
    lines = np.zeros((len(chosen), 9))
    lines[:, [F, FDOT, LONGITUDE, LATITUDE]] = listed[chosen, :4]
    lines[:, F] += fdot[chosen] * span.duration / 2
    return lines


def snr_of(lines: Array, residual: Residual, whitening: Whitening) -> Array:
    powers = [(np.abs(spectrum) ** 2).sum(axis=1) for _, spectrum in residual.pieces(lines)]
    weighted = np.reshape(powers, (-1, 3)) * whitening.gain(lines[:, F]).T ** 2
    return np.sqrt(residual.share * weighted[:, : 2 + residual.series.has_t].sum(axis=1))


def table_of(lines: Array, span: Span, snr: Array) -> dict[str, Array]:
    """With the frequency at the first sample."""
    amplitudes = amplitudes_of(lines)
    circular = np.abs(amplitudes @ [[1, 1], [1j, -1j]]) ** 0.5
    longitude, latitude = sky_angles(direction_of(lines[:, LONGITUDE], lines[:, LATITUDE]))
    inclination, polarisation = orientation(amplitudes)
    return {
        "f_in": lines[:, F] - lines[:, FDOT] * span.duration / 2,
        "fdot": lines[:, FDOT],
        "longitude": longitude,
        "latitude": latitude,
        "amplitude": STRAIN_UNIT * circular.mean(axis=1) ** 2,
        "inclination": inclination,
        "polarisation": polarisation,
        "snr": snr,
    }
