"""How much of a source's SNR² a blind fit keeps, in data that other codes made."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

import raysearch
from raysearch.common import Array
from raysearch.conditioning.inpainting import whiten
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.families.source import Source
from raysearch.formats.catalogue import read_catalogue, yorsh_catalogue
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.simulation.simulate import simulate
from raysearch.validation.check import Call
from raysearch.validation.files import Made
from raysearch.validation.outcome import Measure, Outcome

# Optimal SNRs in two years, by the LDC toolbox. Sources 2 and 3 are lost in the foreground.
YORSH_SNRS = tuple(
    {
        "sobhb1": 11.03,
        "sobhb5": 13.64,
        "sobhb6": 14.79,
        "sobhb8": 24.29,
        "sobhb9": 24.67,
        "sobhb10": 25.03,
    }.items()
)


def _share_outside(source: Source, gaps: Array, duration: float) -> float:
    """The share of the source's SNR² that the gaps leave, from its whitened time series."""
    alone = simulate([source], duration / DAY, noise=False)
    power = np.square(whiten(alone, diagnose(alone, NoiseSettings()).whitening), dtype=float)
    return power[:, alone.without(gaps).good].sum() / power.sum()


def fit_yorsh(path: Path, names: tuple[str, ...], psd: str, duty_cycle: float) -> list[float]:
    """The Υ₁ of a blind search of a small tile around each source, scaled up for the gaps."""
    data, sources = raysearch.load(path, psd=psd, duty_cycle=duty_cycle), yorsh_catalogue()
    upsilons = []
    for source in (next(s for s in sources if s.name == name) for name in names):
        mass, f = source.chirp_mass, source.f_in
        best = raysearch.search_tile(data, (0.98 * mass, 1.03 * mass), (0.998 * f, 1.003 * f))[0]
        left = _share_outside(source, data.gaps, data.duration) if duty_cycle < 1 else 1
        upsilons.append(best["upsilon"] / left)
    return upsilons


@dataclass(frozen=True)
class YorshFits:
    """Both files hold the Yorsh catalogue, with these optimal SNRs."""

    noiseless: Made | Path
    noisy: Made | Path
    snrs: tuple[tuple[str, float], ...] = YORSH_SNRS
    estimate_error: float = 0.02  # of Υ₁, that an estimated spectrum may add

    def calls(self) -> list[Call]:
        cases = (self.noiseless, "model", 1), (self.noiseless, "model", 0.85)
        noisy = (self.noisy, "estimate", 1), (self.noisy, "model", 1)
        names = tuple(dict(self.snrs))
        return [Call(fit_yorsh, file, names, *rest, cost=40) for file, *rest in (*cases, *noisy)]

    def judge(self, values: list[list[float]]) -> Outcome:
        kept = np.array(values[:2]) / np.square([snr for _, snr in self.snrs])
        change = np.abs(np.divide(values[2], values[3]) - 1).max()
        table = [
            ["Υ₁ / SNR² without noise", *dict(self.snrs)],
            ["No gaps", *(f"{share:.3f}" for share in kept[0])],
            ["85% duty cycle", *(f"{share:.3f}" for share in kept[1])],
        ]
        measures = [
            Measure("The least share", kept.min(), 0.975),
            Measure("The greatest share", kept.max(), most=1.01),
            Measure(
                "With noise, the largest share by which an estimated PSD changes Υ₁",
                change,
                most=self.estimate_error,
                shown=f"{change:.2g}",
            ),
        ]
        return Outcome(measures, [table])


def fit_on_own_orbits(path: Path, mass: float, f: float) -> float:
    with h5py.File(path) as file:
        snr2 = file.attrs["snr_squared"]
    tile = (0.98 * mass, 1.02 * mass), (f - 1e-5, f + 1e-5)
    return raysearch.search_tile(raysearch.load(path), *tile, depth=10)[0]["upsilon"] / snr2


@dataclass(frozen=True)
class UnequalArms:
    """Sources on Keplerian orbits: one without noise, and others that cross the null at 30 mHz."""

    keplerian: Made
    breathing: Made
    crossing: tuple[tuple[float, float, float], ...]  # chirp mass, f_in and the pass mark

    def calls(self) -> list[Call]:
        crossing = (
            Call(fit_on_own_orbits, self.breathing, mass, f) for mass, f, _ in self.crossing
        )
        return [Call(fit_on_own_orbits, self.keplerian, 32, 0.0235), *crossing]

    def judge(self, values: list[float]) -> Outcome:
        measures = [Measure("Υ₁ / SNR² at 23.5 mHz, without noise", values[0], 0.96, 1.01)]
        for (mass, f, least), share in zip(self.crossing, values[1:], strict=True):
            name = f"{mass} M☉ from {1e3 * f:g} mHz, where noise moves it by 0.04"
            measures.append(Measure(name, share, least, 1.13))
        return Outcome(measures)


def _read_at_full_rate(path: Path) -> tuple[Array, Array, Array]:
    """The times, A, E and T, and which samples are good."""
    with h5py.File(path) as file:
        xyz = [file[f"tdis/{name}2"][()] / file.attrs["laser_frequency"] for name in "XYZ"]
        good = file["tdis/tdi_flags"][()] == 0
        start, dt = (file["tdis/sampling"].attrs[key] for key in ("t0", "dt"))
    return start + dt * np.arange(len(good)), AET_FROM_XYZ @ xyz, good


def _noise_level(noise: Array, dt: float, at: float) -> Array:
    """Each channel's PSD at one frequency, from a straight line through its ratio to the model."""
    f, psd = scipy.signal.welch(noise, 1 / dt, ("kaiser", 30), 2**17, noverlap=7 * 2**14)
    band, model = (f > 0.006) & (f < 0.026), SangriaNoise(0)
    ratio = psd[:, band] / model.psd(f[band])
    ratio[:2] = ratio[:2].mean(axis=0)
    return np.polyval(np.polyfit(f[band], ratio.T, 1), at) * model.psd(np.array([at]))[:, 0]


def fit_through_simulators(folder: Path) -> dict[str, Any]:
    """The SNR² outside the gaps is found here, from the signal alone and the noise alone."""
    t, total, good = _read_at_full_rate(folder / "data.h5")
    wave, dt, orbits = (
        _read_at_full_rate(folder / "signal.h5")[1],
        t[1] - t[0],
        folder / "orbits.h5",
    )
    [source] = read_catalogue(folder / "catalogue.csv", t[0]).sources
    level = _noise_level(total - wave, dt, float(source.binary.frequency(np.ptp(t) / 2)))
    snr2 = (2 * dt * wave[:, good] ** 2 / level[:, None]).sum()  # the signal is narrow
    reversed_sign = dict(zip("AET", np.where(good, total - 2 * wave, np.nan), strict=True))
    both = (
        raysearch.load(folder / "data.h5", orbits=orbits),
        raysearch.from_arrays(t, **reversed_sign, orbits=orbits),
    )
    found = [raysearch.search_tile(data, (20, 50), (0.006, 0.024))[0]["upsilon"] for data in both]
    return {"snr": snr2**0.5, "shares": np.array(found) / snr2}


@dataclass(frozen=True)
class LisaSimulators:
    """Noise moves Υ₁ / SNR² by 2 / SNR. A second search, with the signal's sign reversed, cancels that."""

    folder: Made | Path
    tolerance: float = 0.06  # days of data give the noise's level to a few per cent

    def calls(self) -> list[Call]:
        return [Call(fit_through_simulators, self.folder, cost=30)]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        snr, (drawn, reverse) = values[0]["snr"], values[0]["shares"]
        shown = f"{(drawn + reverse) / 2:.3f}, from {drawn:.3f} as drawn and {reverse:.3f} reversed"
        limits = 1 - self.tolerance, 1 + self.tolerance
        return Outcome(
            [Measure(f"Υ₁ / SNR², at SNR {snr:.0f}", (drawn + reverse) / 2, *limits, shown)]
        )
