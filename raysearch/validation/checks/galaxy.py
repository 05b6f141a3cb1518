"""How well a Galaxy is subtracted, and what that leaves of the black hole binaries under it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import raysearch
from raysearch.common import Array
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.device.cpu import HOST
from raysearch.families.source import Source
from raysearch.formats.files import read_series
from raysearch.formats.series import Series
from raysearch.galaxy.band import Band
from raysearch.galaxy.lines import AMPLITUDES, COLUMNS, DIRECTION, FDOT, F, Span
from raysearch.galaxy.table import WITH_ERRORS
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import direction_of, polarisation_weights
from raysearch.record.results import Columns
from raysearch.simulation.simulate import add_source, optimal_snr, random_orientation, simulate
from raysearch.validation.check import Call
from raysearch.validation.files import Made
from raysearch.validation.outcome import Measure, Outcome, successes

LDC_NAMES = (
    *("Frequency", "FrequencyDerivative", "EclipticLongitude", "EclipticLatitude"),
    *("Amplitude", "Inclination", "Polarization"),
)
BANDS = (0.5, 3), (3, 4), (4, 10), (10, 30)  # mHz
LOUD, MATCH = 15, 0.9  # the SNR of the binaries that are counted, and the overlap of a right fit
NEAR = 30  # bins within which a fit is compared with a binary


def _sources_at(
    places: Array, snr: float, series: Series, rng: np.random.Generator
) -> list[Source]:
    """`places` are rows of chirp mass and f_in."""
    sources = [Source("", mass, f, **random_orientation(rng)) for mass, f in places]
    snrs = (optimal_snr(s, series.duration, SangriaNoise(), series.orbits) for s in sources)
    return [
        replace(s, distance=s.distance * own / snr) for s, own in zip(sources, snrs, strict=True)
    ]


def _signal(sources: Sequence[Source], series: Series) -> Array:
    aet = np.zeros_like(series.aet)
    for source in sources:
        add_source(aet, source, series.orbits)
    return aet


def _prepared(series: Series, signal: Array, **options: Any) -> Any:
    channels = dict(zip("AET", series.aet + signal, strict=True))
    return raysearch.from_arrays(series.dt * np.arange(len(series.good)), **channels, **options)


def _lines_of(table: Columns, duration: float) -> Array:
    """A catalogue's binaries, in the columns that the kernels read."""
    f, fdot, longitude, latitude, amplitude, *angles = (table[name] for name in WITH_ERRORS)
    lines, rise = np.zeros((len(f), COLUMNS)), 11 / 3 * fdot**2 / f * duration / 2
    lines[:, F], lines[:, FDOT] = f + (fdot + rise / 2) * duration / 2, fdot + rise
    lines[:, DIRECTION] = direction_of(longitude, latitude)
    weights = polarisation_weights(*angles) * amplitude[:, None] / STRAIN_UNIT
    lines[:, AMPLITUDES] = weights.view(float)
    return lines


def _matched(truth: Columns, table: Columns, series: Series) -> tuple[Array, Array, Array]:
    """For each true binary: its SNR, its best overlap with a fit at any phase, and that fit's index."""
    span = Span.without_gaps(series.duration, series.orbits)
    f = np.arange(1, 0.03 * span.period) / span.period
    band = Band(span, 1, np.empty((2, len(f))), SangriaNoise().reduced(f) ** -0.5)
    true, fits = _lines_of(truth, series.duration), _lines_of(table, series.duration)
    low, high = span.extent(true)
    (snr, best), which = np.zeros((2, len(true))), np.zeros(len(true), int)
    for own, windows in band.covering(HOST, low - NEAR, high + NEAR):
        root = windows.sampling.weights[:, None] ** 0.5
        wave = (windows.waves(true[own]) * root).reshape(len(own), -1)
        snr[own] = np.linalg.norm(wave, axis=1)
        for step in range(-3, 3):
            near = np.clip(np.searchsorted(fits[:, F], true[own, F]) + step, 0, len(fits) - 1)
            fit = (windows.waves(fits[near]) * root).reshape(len(own), -1)
            overlap = np.abs(np.vecdot(fit, wave)) / snr[own] / np.linalg.norm(fit, axis=1)
            overlap *= np.abs(fits[near, F] - true[own, F]) * span.period < NEAR
            which[own] = np.where(overlap > best[own], near, which[own])
            best[own] = np.maximum(overlap, best[own])
    return snr, best, which


def _compare_catalogues(path: Path, table: Columns, series: Series) -> dict[str, Any]:
    with h5py.File(path) as file:
        listed = file["sky/dgb/cat"][:].ravel()
    truth = {name: listed[own] for name, own in zip(WITH_ERRORS, LDC_NAMES, strict=True)}
    snr, overlap, which = _matched(truth, table, series)
    mhz, is_found = 1e3 * truth["f_in"], overlap > MATCH
    is_clean = (table["snr"] > LOUD) & ~table["blended"]
    own = is_found & is_clean[which]
    return {
        "found": [is_found[(snr > LOUD) & (low < mhz) & (mhz < high)] for low, high in BANDS],
        "right": np.isin(np.flatnonzero(is_clean), which[is_found]).mean(),
        "within_one_error": {
            name: (np.abs(table[name][which] - truth[name]) < table[f"{name}_error"][which])[
                own
            ].mean()
            for name in WITH_ERRORS[:-1]
        },
    }


def subtract_galaxy(with_galaxy: Path, without: Path, count: int, seed: int) -> dict[str, Any]:
    """Both files get the same binaries of SNR 12. The Galaxy's catalogue is read only afterwards."""
    rng, series = np.random.default_rng(seed), read_series([without])
    sources = _sources_at(rng.uniform([20, 0.003], [60, 0.005], (count, 2)), 12, series, rng)
    signal, templates = _signal(sources, series), [source.template for source in sources]
    alone = raysearch.upsilon(_prepared(series, signal, galaxy=False), templates, kernel="fresnel")
    series = read_series([with_galaxy])
    data = _prepared(series, signal, galaxy=True)
    kept = raysearch.upsilon(data, templates, kernel="fresnel") / alone
    return {"kept": kept} | _compare_catalogues(with_galaxy, data.foreground.binaries, series)


@dataclass(frozen=True)
class GalaxySubtraction:
    with_galaxy: Made
    without: Made
    count: int  # of black hole binaries
    seed: int
    least_kept: float = 0.85  # the median share of their Υ₁
    least_right: float = (
        0.95  # the share of Galactic binaries that are found, and of fits that are right
    )

    def calls(self) -> list[Call]:
        return [
            Call(subtract_galaxy, self.with_galaxy, self.without, self.count, self.seed, cost=200)
        ]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        [got] = values
        kept, above_3 = np.array(got["kept"]), np.concatenate(got["found"][1:]).mean()
        found = [
            [
                f"Galactic binaries over SNR {LOUD}",
                *(f"{low} to {high} mHz" for low, high in BANDS),
            ],
            [
                f"With a fit that overlaps them by {MATCH}",
                *(f"{sum(own)}/{len(own)}" for own in got["found"]),
            ],
        ]
        errors = [
            ["Fits that are not `blended`", *(f"`{name}`" for name in got["within_one_error"])],
            [
                "Within one error of the truth",
                *(f"{each:.0%}" for each in got["within_one_error"].values()),
            ],
        ]
        measures = [
            Measure(
                "The median share of Υ₁ that black hole binaries keep",
                np.median(kept),
                self.least_kept,
            ),
            successes("Those that keep 75%", kept > 0.75, self.least_kept),
            Measure(
                "The share of Galactic binaries above 3 mHz that are found",
                above_3,
                self.least_right,
            ),
            Measure(
                "The share of fits that are right, unless `blended`", got["right"], self.least_right
            ),
        ]
        return Outcome(measures, [found, errors])


def clean_loud_binaries(count: int, days: float, duty_cycle: float, seed: int) -> Array:
    """The share of Υ₁ that each keeps. Most are light and slow, and so most like Galactic binaries."""
    rng, noise = np.random.default_rng(seed), simulate([], days, seed)
    places = np.array([5, 3e-3]) * np.array([20, 9]) ** rng.uniform(size=(count, 2)) ** 2
    sources = _sources_at(places, 100, noise, rng)
    signal, templates = _signal(sources, noise), [source.template for source in sources]
    before, after = (
        raysearch.upsilon(
            _prepared(noise, signal, psd="model", duty_cycle=duty_cycle, galaxy=cleans), templates
        )
        for cleans in (False, True)
    )
    return np.c_[places, after / before]


@dataclass(frozen=True)
class LoudBinariesKept:
    """Black hole binaries of SNR 100 that clearly chirp are not subtracted as Galactic ones."""

    count: int
    seed: int
    days: float = 730.5
    duty_cycle: float = 1.0
    share: float = 0.6

    def calls(self) -> list[Call]:
        return [
            Call(clean_loud_binaries, self.count, self.days, self.duty_cycle, self.seed, cost=120)
        ]

    def judge(self, values: list[list[list[float]]]) -> Outcome:
        mass, f, kept = np.transpose(values[0])
        lost = [
            f"{m:.1f} M☉ at {1e3 * at:.1f} mHz"
            for m, at in zip(mass[kept < 0.9], f[kept < 0.9], strict=True)
        ]
        table = [["Those that lose over a tenth of Υ₁"], [", ".join(lost) or "None"]]
        return Outcome([successes("Keep 90% of Υ₁", kept >= 0.9, self.share)], [table])
