"""How well a Galaxy is subtracted, and what that leaves of black hole binaries under it.

    python experiments/validation/check_galaxy.py WITH_GALAXY.h5 WITHOUT.h5 SEED [DUTY_CYCLE]

Both files get the same gaps and the same 60 binaries of SNR 12, from 3 to 5 mHz and 20 to 60 solar
masses. The first file's catalogue is read only afterwards. Overlaps are maximised over the phase.
"""

import sys
import time
from dataclasses import replace

import h5py
import numpy as np

import raysearch
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.device.cpu import HOST
from raysearch.formats.files import read_series
from raysearch.galaxy.band import Band
from raysearch.galaxy.lines import AMPLITUDES, COLUMNS, DIRECTION, FDOT, F, Span
from raysearch.galaxy.table import WITH_ERRORS
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import direction_of, polarisation_weights
from raysearch.simulation.simulate import add_source, optimal_snr, random_orientation

COUNT, SNR = 60, 12
LDC_NAMES = "Frequency", "FrequencyDerivative", "EclipticLongitude", "EclipticLatitude", "Amplitude"
LDC_NAMES += "Inclination", "Polarization"


def sources_for(series, seed):
    rng, sources = np.random.default_rng(seed), []
    for mass, f in rng.uniform([20, 0.003], [60, 0.005], (COUNT, 2)):
        source = raysearch.Source("", mass, f, **random_orientation(rng))
        snr = optimal_snr(source, series.duration, SangriaNoise(), series.orbits)
        sources.append(replace(source, distance=source.distance * snr / SNR))
    return sources


def signal_of(sources, series):
    aet = np.zeros_like(series.aet)
    for source in sources:
        add_source(aet, source, series.orbits)
    return aet


def prepared(series, signal, **options):
    channels = dict(zip("AET", series.aet + signal, strict=True))
    return raysearch.from_arrays(series.dt * np.arange(len(series.good)), **channels, **options)


def lines_of(table, duration):
    f, fdot, longitude, latitude, amplitude, *angles = (table[name] for name in WITH_ERRORS)
    lines, rise = np.zeros((len(f), COLUMNS)), 11 / 3 * fdot**2 / f * duration / 2
    lines[:, F], lines[:, FDOT] = f + (fdot + rise / 2) * duration / 2, fdot + rise
    lines[:, DIRECTION] = direction_of(longitude, latitude)
    lines[:, AMPLITUDES] = (polarisation_weights(*angles) * amplitude[:, None] / STRAIN_UNIT).view(
        float
    )
    return lines


def matched(truth, table, series):
    """For each true binary: its SNR in the model's noise, its best overlap with a fit, and that fit."""
    duration, span = series.duration, Span.without_gaps(series.duration, series.orbits)
    f = np.arange(1, 0.03 * span.period) / span.period
    band = Band(span, 1, np.empty((2, len(f))), SangriaNoise().reduced(f) ** -0.5)
    true, fits = lines_of(truth, duration), lines_of(table, duration)
    (low, high), (snr, best), which = (
        span.extent(true),
        np.zeros((2, len(true))),
        np.zeros(len(true), int),
    )
    for own, windows in band.covering(HOST, low - 30, high + 30):
        root = windows.sampling.weights[:, None] ** 0.5
        wave = (windows.waves(true[own]) * root).reshape(len(own), -1)
        snr[own] = np.linalg.norm(wave, axis=1)
        for step in range(-3, 3):
            near = np.clip(np.searchsorted(fits[:, F], true[own, F]) + step, 0, len(fits) - 1)
            fit = (windows.waves(fits[near]) * root).reshape(len(own), -1)
            overlap = np.abs(np.vecdot(fit, wave)) / snr[own] / np.linalg.norm(fit, axis=1)
            overlap *= np.abs(fits[near, F] - true[own, F]) * span.period < 30
            which[own] = np.where(overlap > best[own], near, which[own])
            best[own] = np.maximum(overlap, best[own])
    return snr, best, which


def report_lines(path, table, series):
    with h5py.File(path) as file:
        listed = file["sky/dgb/cat"][:].ravel()
    truth = {name: listed[own] for name, own in zip(WITH_ERRORS, LDC_NAMES, strict=True)}
    snr, overlap, which = matched(truth, table, series)
    print(
        f"{len(snr)} binaries, {len(table['snr'])} fits, {table['blended'].sum()} of them blended"
    )
    for low, high in (0.5, 2), (2, 3), (3, 4), (4, 10), (10, 30), (3, 30):
        own = (snr > 15) & (low < 1e3 * truth["f_in"]) & (1e3 * truth["f_in"] < high)
        print(
            f"{low} to {high} mHz, over SNR 15: {(overlap[own] > 0.9).sum()} of {own.sum()} overlap by 0.9"
        )
    is_right = np.isin(np.arange(len(table["snr"])), which[overlap > 0.9])
    for name, own in ("Blended", table["blended"]), ("Other", ~table["blended"]):
        print(
            f"{name} fits over SNR 15 that are right: {is_right[own & (table['snr'] > 15)].mean():.1%}"
        )
    own = (overlap > 0.9) & (table["snr"][which] > 15) & ~table["blended"][which]
    for name in WITH_ERRORS[:-1]:
        errors = np.abs(table[name][which] - truth[name]) / table[f"{name}_error"][which]
        print(
            f"{name}: {(errors[own] < 1).mean():.0%} within one error, {(errors[own] < 3).mean():.1%} within three"
        )


def main(with_galaxy, without, seed, duty_cycle="0.85"):
    options = {"seed": int(seed), "duty_cycle": float(duty_cycle)}
    series = read_series((without,), None)
    sources = sources_for(series, int(seed))
    signal, templates = signal_of(sources, series), [source.template for source in sources]
    alone = raysearch.upsilon(
        prepared(series, signal, galaxy=False, **options), templates, kernel="fresnel"
    )
    series, began = read_series((with_galaxy,), None), time.monotonic()
    data = prepared(series, signal, **options)
    print(f"Prepared in {time.monotonic() - began:.0f} s", *data.notes, sep="\n")
    kept = raysearch.upsilon(data, templates, kernel="fresnel") / alone
    print(f"Υ₁ kept: median {np.median(kept):.3f}; {(kept > 0.75).sum()} of {COUNT} keep 75%")
    print(
        *(
            f"{s.f_in * 1e3:.2f} mHz {k:.2f}"
            for s, k in sorted(zip(sources, kept, strict=True), key=lambda x: x[0].f_in)
        ),
        sep=", ",
    )
    report_lines(with_galaxy, data.foreground.binaries, series)


if __name__ == "__main__":
    main(*sys.argv[1:])
