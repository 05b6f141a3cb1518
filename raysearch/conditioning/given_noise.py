"""Weight by a user's spectrum, unless it is far from that of the data."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import integrate

from raysearch.common import Array, DataError, Real
from raysearch.conditioning.spectrum import FAR, JUDGED_BAND, SCATTER, Spectrum
from raysearch.conditioning.whitening import BAND, CONTRADICTED, FINEST, Whitening
from raysearch.formats.series import GivenSpectrum
from raysearch.physics.constants import C
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import mean_power, tdi_factor

# The data's power over the given one is remarked on beyond the first factor, and refused beyond the
# second. In a single octave it is refused beyond the third.
NEAR, LEVEL, OCTAVE = 1.1, 1.4, 2.0
LASER = 2.816e14  # Hz
GALACTIC = 6e-3  # Hz: the foreground lies below this


def _other_readings(
    f: Array, power: Array, whitening: Whitening
) -> Iterator[tuple[str, Array, Array]]:
    """Mistakes that are often made, each with the frequencies and the power that would be meant."""
    arm, generation = whitening.model.arm, whitening.generation
    other = 3.5 - generation
    own, others = (np.abs(tdi_factor(f, arm, each)) ** 2 + 1e-100 for each in (generation, other))
    yield "Its frequencies seem to be in mHz, and must be in Hz", f / 1e3, power
    yield "Its frequencies seem to be angular, and must be in Hz", f / (2 * np.pi), power
    yield "It seems to be two-sided, and must be one-sided", f, 2 * power
    yield "It seems to be twice the one-sided spectrum", f, power / 2
    yield (
        f"It seems to be of TDI {other:g}, but the data are TDI {generation:g}",
        f,
        power * own / others,
    )
    units: dict[str, Real] = {
        "Hz": 1 / LASER,
        "metres": 2 * np.pi * f / C,
        "radians": f / LASER,
        "cycles": 2 * np.pi * f / LASER,
    }
    for unit, factor in units.items():
        yield f"It seems to be in {unit}, and must be in fractional frequency", f, power * factor**2
    sampled = np.geomspace(f[0], f[-1], 200)
    response = np.interp(f, sampled, mean_power(sampled, AnalyticOrbits())[0]) * own
    yield (
        "It seems to be a sensitivity to strain, and must be the noise of the TDI channels",
        f,
        power * response,
    )


def _likely_cause(given: GivenSpectrum, whitening: Whitening, f: Array, measured: Array) -> str:
    """`measured` is the power of A at f."""
    causes = {"Check that it is of these data's A = (Z - X) / √2, in fractional frequency": 0.3}
    powers = {is_root: given.values[0] ** (1 + is_root) for is_root in (False, True)}
    for is_root, power in powers.items():
        readings = list(_other_readings(given.f, power, whitening))
        if given.is_amplitude == (not is_root):
            kind = "an ASD" if is_root else "a PSD"
            readings.append((f"It seems to be {kind}, against its title", given.f, power))
        for cause, own_f, own in readings:
            inside = (own_f[0] <= f) & (f <= own_f[-1])
            if inside.mean() > 0.3:
                log = np.log(measured[inside]) - np.interp(f[inside], own_f, np.log(own + 1e-300))
                # Missions differ in their noise, so a mistake in the units need only come close.
                slack = 4 if "fractional" in cause or "strain" in cause else 1
                causes[cause] = min(causes.get(cause, np.inf), np.abs(log).mean() / slack)
    return min(causes, key=lambda cause: causes[cause])


def _means(f: Array, values: Array, centres: Array) -> Array:
    """Of the values at f, over bins with these evenly spaced centres."""
    edges = np.append(centres, centres[-1] + centres[0]) - centres[0] / 2
    every = np.union1d(f, edges)
    sums = integrate.cumulative_trapezoid(np.interp(every, f, values), every, initial=0)
    return np.diff(np.interp(edges, every, sums)) / centres[0]


def _over_the_model(given: GivenSpectrum, base: Whitening, f: Array) -> tuple[Array, bool]:
    """(3, f): the given power over the model's, NaN where none is given; and whether it is an ASD."""
    usable = (BAND[0] / 2 < given.f) & (given.f < 1.1 * BAND[1]) & ~base.is_near_null(given.f)
    ratio = np.full((3, len(f)), np.nan)
    if not usable.any():
        return ratio, False
    own_f, values = given.f[usable], given.values[:, usable]
    model, is_root = base.model.psd(own_f, base.generation), given.is_amplitude
    if is_root is None:  # the two are twenty orders of magnitude apart
        is_root = bool(np.median(np.log(values[0]) / np.log(model[0])) < 0.75)
    power = (
        values ** (1 + is_root) if len(values) > 1 else values.repeat(2, axis=0) ** (1 + is_root)
    )
    covered = (given.f[0] <= f) & (f <= given.f[-1])
    for channel, own in enumerate(power):
        ratio[channel, covered] = _means(own_f, own / model[channel], f)[covered]
    return ratio, is_root


def _limit(factor: float, spectrum: Spectrum, bins: int) -> float:
    """The logarithm of a factor, with room for the scatter of a level measured in so many bins."""
    return float(np.log(factor) + 3 * SCATTER / np.sqrt(spectrum.pieces * bins))


def with_given(
    base: Whitening, given: GivenSpectrum, spectrum: Spectrum, *, noise_free: bool
) -> tuple[Whitening, list[str]]:
    """The whitening, and notes. What the spectrum leaves out is measured, and so are the nulls."""
    fit = replace(
        base, f=FINEST, ratio=np.ones((3, len(FINEST))), excess=np.zeros((3, len(FINEST)))
    )
    fit = fit if noise_free else base.fitted(spectrum)
    ratio, is_root = _over_the_model(given, base, fit.f)
    judged = (max(JUDGED_BAND[0], 5 * fit.f[0]) <= fit.f) & (
        fit.f <= min(JUDGED_BAND[1], 0.8 * fit.f_max)
    )
    judged &= ~fit.is_near_null(fit.f)
    compared = judged & np.isfinite(ratio[0])
    level = (
        float(np.median((fit.ratio / (ratio + 1e-300))[:2, compared])) if compared.any() else np.nan
    )
    limit = np.log(FAR) if noise_free else _limit(LEVEL, spectrum, max(compared.sum(), 1))
    if not abs(np.log(level)) < limit:
        measured = fit.ratio[0] * fit.model.psd(fit.f, fit.generation)[0]
        fault = f"the data have {level:.3g} times its power"
        if not compared.any():
            fault = f"it runs from {given.f[0]:.3g} to {given.f[-1]:.3g} Hz, outside LISA's band"
        cause = _likely_cause(given, base, fit.f[judged], measured[judged])
        raise DataError(f"{given.label}: {fault}. {cause}")

    notes = [f"The data are weighted by the given {'ASD' if is_root else 'PSD'} ({given.label})."]
    notes += given.notes
    if not noise_free and abs(np.log(level)) > _limit(NEAR, spectrum, compared.sum()):
        notes.append(
            f"They have {level:.3g} times its power, which scales Υ and spoils its false alarms."
        )
    if given.f[0] > 1.05 * JUDGED_BAND[0] or given.f[-1] < 0.95 * fit.f_max:
        source = "the model's" if noise_free else "measured"
        low, high = 1e3 * given.f[[0, -1]]
        notes.append(
            f"It runs from {low:.3g} to {high:.3g} mHz. Beyond that the noise is {source}."
        )
    if not noise_free:
        contradicted = np.abs(np.log(fit.ratio[2] / ratio[2] + 1e-300)) > np.log(CONTRADICTED)
        if contradicted[judged].mean() > 0.05:
            ratio[2] = np.nan
            notes.append("Its T does not fit the data, so T is weighted by its measured noise.")
    return replace(fit, ratio=np.where(np.isnan(ratio), fit.ratio, ratio)), notes


def require_fits(
    whitening: Whitening, spectrum: Spectrum, band: tuple[float, float], label: str
) -> None:
    """In each octave of the band. Galactic binaries must have been subtracted by now."""
    f = spectrum.f
    ratio = (spectrum.ratio(whitening.model, whitening.generation) / whitening.ratio)[:2]
    usable = (max(band[0], 5 * f[0]) <= f) & (f <= min(band[1], 0.8 * whitening.f_max))
    for low, high in pairwise(1e-3 * 2.0 ** np.arange(8)):
        own = usable & (low <= f) & (f < high) & ~whitening.is_near_null(f)
        if own.sum() < 3:
            continue
        for name, level in zip("AE", np.median(ratio[:, own], axis=1), strict=True):
            if abs(np.log(level)) > _limit(OCTAVE, spectrum, own.sum()):
                cause = "It is not the noise of these data; psd=estimate would measure that"
                if low < GALACTIC:
                    cause = f"It seems to hold {'less' if level > 1 else 'more'} of the Galaxy's foreground than they do"
                raise DataError(
                    f"{label}: from {1e3 * f[own][0]:.2g} to {1e3 * f[own][-1]:.2g} mHz, the data's {name} "
                    f"has {level:.3g} times its power. {cause}"
                )
