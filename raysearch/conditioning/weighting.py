"""Judge a series against the noise model, whiten it, and gate its glitches."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError, require
from raysearch.conditioning.arms import with_equal_arms
from raysearch.conditioning.copies import copied_channels
from raysearch.conditioning.given_noise import with_given
from raysearch.conditioning.glitches import find_glitches
from raysearch.conditioning.inpainting import whiten
from raysearch.conditioning.spectrum import FAR, Spectrum, is_noise_free, measure_spectrum
from raysearch.conditioning.whitening import Whitening, model_whitening
from raysearch.formats.series import Series, runs
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import arm_lengths

GATED = "glitches were gated"
SPARING = (True, True, False, False)  # for each pass of the gating
MOST_GATED = 0.2  # share of the data; more than this is not glitches
UNLIKE = 2.0  # a level this many times off the model's is remarked on


@dataclass(frozen=True)
class NoiseSettings:
    psd: str = "estimate"  # or "model", or where the series' own `psd` came from
    foreground_years: float = 2.0  # of the model, and of simulated data; 0 for no foreground
    gate_glitches: bool = True

    def __post_init__(self) -> None:
        require(self.psd != "", "noise.psd is empty: give estimate, model or a file")
        require(
            self.foreground_years == 0 or 0.25 <= self.foreground_years <= 10,
            "noise.foreground_years must be 0, or 0.25 to 10",
        )


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """How the data compare with the noise model."""

    spectrum: Spectrum
    whitening: Whitening  # by the model
    noise_free: bool
    notes: list[str]
    fault: str | None  # why the data cannot be searched

    @property
    def level(self) -> Array:
        return self.spectrum.level(self.whitening.model, self.whitening.generation)


def diagnose(series: Series, settings: NoiseSettings) -> Diagnosis:
    arms = arm_lengths(series.orbits, series.duration)
    model = SangriaNoise(settings.foreground_years, float(arms.mean()))
    sound = series.trimmed()
    spectrum = measure_spectrum(sound)
    noise_free = is_noise_free(sound, spectrum, model)
    misfit = {generation: spectrum.misfit(model, generation) for generation in (1.5, 2.0)}
    likeliest = 2.0 if noise_free else min(misfit, key=lambda generation: misfit[generation])
    generation = series.generation or likeliest
    whitening = model_whitening(model, generation, series.dt, float(arms.std() / arms.mean()))
    whitening = replace(whitening, equal_nulls=series.equal_nulls)
    levels = spectrum.level(model, generation)
    level = float(levels[:2].mean())
    notes, fault = [], None
    if noise_free:
        notes.append(
            f"The data hold no noise, so they are weighted by the model, as TDI {generation:g}."
        )
    elif not 1 / FAR < level < FAR:
        fault = (
            f"the noise power is {level:.3g} times that of any LISA model. raysearch expects "
            "fractional frequency; are the data in Hz, phase or metres?"
        )
    elif (series.has_t and levels[2] == 0) or min(levels[:2]) < level / FAR:
        fault = "one of the channels A, E and T holds no noise"
    elif copies := copied_channels(sound, spectrum):
        fault = f"{copies}, so their noise would count twice; check which array went where"
    elif misfit[generation] > 2 * misfit[likeliest]:
        fault = (
            f"the spectrum has the shape of TDI {likeliest:g}, not of TDI {generation:g}; "
            "check data.tdi_generation"
        )
    elif series.generation is None and max(misfit.values()) < 1.3 * misfit[likeliest]:
        fault = "the spectrum fits TDI 1.5 and TDI 2 equally badly; set data.tdi_generation"
    elif not 1 / UNLIKE < level < UNLIKE:
        notes.append(f"The noise power is {level:.3g} times the Sangria model's.")
        if settings.psd == "model":
            fault = f"the noise power is {level:.3g} times the model's; use noise.psd=estimate"
    return Diagnosis(spectrum, whitening, noise_free, notes, fault)


def _gate(series: Series, whitening: Whitening, notes: list[str]) -> tuple[Array, Array]:
    """(glitch, 2) in seconds, and the series whitened without them."""
    before, white, gates = series, whiten(series, whitening), np.empty((0, 2))
    for sparing in SPARING:
        glitches = find_glitches(white, series, whitening.f_max, sparing=sparing)
        if len(glitches) == 0:
            break
        earlier = white, series.good
        series, gates = series.without(glitches), np.vstack([gates, glitches])
        if series.duty_cycle < (1 - MOST_GATED) * before.duty_cycle:
            raise DataError(
                f"{series.origin}: over {MOST_GATED:.0%} of the data look like glitches. With "
                "noise.gate_glitches=false they are searched as they are, but candidates in noise "
                "that is not Gaussian get no false-alarm probability"
            )
        white = whiten(series, whitening, earlier)
    if len(gates):
        count, share = len(runs(before.good & ~series.good)), before.duty_cycle - series.duty_cycle
        notes.append(f"{count} {GATED}, {share:.2%} of the time.")
    return gates, white


@dataclass(frozen=True, eq=False)
class Weighted:
    """A series whitened by its noise."""

    series: Series  # with its glitches as gaps
    sound: Series  # the same, `trimmed`
    white: Array
    whitening: Whitening
    gates: Array  # (glitch, 2), in seconds
    notes: list[str]
    noise_free: bool
    estimated: bool
    jointly: bool  # whether unequal arms and correlated channels are allowed for
    spectrum: Spectrum  # as it was measured

    @property
    def gating(self) -> "Gating":
        return Gating(self.gates, [note for note in self.notes if GATED in note])


class Gating(NamedTuple):
    """What one weighting gated. A later one of the same `series` need not find it again."""

    gates: Array
    notes: list[str]

    def added_to(self, later: Weighted) -> Weighted:
        gates = np.vstack([self.gates, later.gates])
        if not self.notes:
            return replace(later, gates=gates)
        notes = [note.replace(GATED, f"more {GATED}") for note in later.notes]
        return replace(later, gates=gates, notes=self.notes + notes)


def weigh(series: Series, noise: NoiseSettings, *, jointly: bool = True) -> Weighted:
    """Not `jointly`, the channels are taken as independent and the arms as equal."""
    weighted = _weigh(series, noise, jointly)
    if not jointly or weighted.noise_free or weighted.whitening.generation != 2:
        return weighted
    # Only now, since a glitch that is not gated would ring at the nulls.
    if (aet := with_equal_arms(weighted.sound)) is None:
        return weighted
    gating, series = weighted.gating, replace(weighted.series, aet=aet, equal_nulls=True)
    del weighted
    return gating.added_to(_weigh(series, replace(noise, gate_glitches=False), jointly))


def _weigh(series: Series, noise: NoiseSettings, jointly: bool) -> Weighted:
    found = diagnose(series, noise)
    if found.fault:
        raise DataError(f"{series.origin}: {found.fault}")
    notes, whitening = list(found.notes), found.whitening
    estimate = noise.psd == "estimate" and not found.noise_free
    if series.psd:
        whitening, remarks = with_given(
            whitening, series.psd, found.spectrum, noise_free=found.noise_free
        )
        notes += remarks
    elif estimate:
        whitening = whitening.with_likeliest_foreground(found.spectrum).fitted(found.spectrum)
    elif not found.noise_free:
        whitening = whitening.with_measured_t(found.spectrum)
        if whitening.ratio[2].max() > UNLIKE:
            notes.append("T is noisier than the model, and is weighted by its measured noise.")
    if not series.has_t:
        notes.append("There is no T channel, so only A and E are searched.")
    sound = series.trimmed()
    if noise.gate_glitches and not found.noise_free:
        gates, white = _gate(sound, whitening, notes)
        series, sound = series.without(gates), sound.without(gates)
    else:
        gates, white = np.empty((0, 2)), whiten(sound, whitening)
    return Weighted(
        series,
        sound,
        white,
        whitening,
        gates,
        notes,
        found.noise_free,
        estimate,
        jointly,
        found.spectrum,
    )
