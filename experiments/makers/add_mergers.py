# /// script
# requires-python = ">=3.12"
# dependencies = [
#   "lisa-data-challenge==1.2.5", "lisaconstants==2.0.2", "lisaorbits==3.1.0", "astropy==7.2.0",
#   "numpy", "scipy", "h5py", "xarray", "matplotlib", "pyyaml",
# ]
# ///
"""Add five massive mergers to a copy of an LDC file of TDI 2, using none of raysearch.

The waveform (IMRPhenomD), the response and the noise that sets the SNR are the LDC toolbox's.

    uv run --no-project experiments/makers/add_mergers.py in.h5 out.h5 [seed]
"""

import shutil
import sys

import h5py
import numpy as np
from ldc.common.series.tdi import aet_mat
from ldc.lisa.noise import get_noise_model
from ldc.lisa.orbits import Orbits
from ldc.lisa.projection import ProjectedStrain
from ldc.waveform.waveform.bhb_imrphenomD import BHB_IMRPhenomD

DAY, YEAR = 86_400.0, 31_558_149.8
MERGERS = (1e5, 3000, 150), (3e5, 300, 60), (1e6, 3000, 40), (3e6, 1000, 20), (1e7, 3000, 10)
"""The total mass, the SNR, and the days before the merger that are simulated if the data allow."""


class Merger(BHB_IMRPhenomD):
    def check_param(self) -> None:
        """The distance is scaled afterwards, so it need not match the redshift."""


def tdi_of(mass: float, start: float, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """X, Y and Z at `start` + t. The merger is a day before the end."""
    share, dt = rng.uniform(0.2, 0.5), t[1]
    source = Merger("massive", "MBHB", "IMRPhenomD")
    source.set_param(
        {"Mass1": mass * (1 - share), "Mass2": mass * share, "Redshift": 1.0, "Distance": 7e3}
        | {f"Spin{i}": rng.uniform(0, 0.9) for i in "12"}
        | {f"PolarAngleOfSpin{i}": rng.uniform(0, np.pi) for i in "12"}
        | {"EclipticLatitude": np.arcsin(rng.uniform(-1, 1))}
        | {"InitialPolarAngleL": np.arccos(rng.uniform(-1, 1))}
        | dict.fromkeys(
            ["EclipticLongitude", "InitialAzimuthalAngleL", "PhaseAtCoalescence"],
            rng.uniform(0, 2 * np.pi),
        )
        | {"CoalescenceTime": t[-1] - DAY, "ObservationDuration": t[-1], "Cadence": dt}
    )
    orbit = {"orbit_type": "analytic", "nominal_arm_length": 2.5e9, "initial_rotation": 0.0}
    links = ProjectedStrain(Orbits.type(orbit | {"initial_position": 2 * np.pi * start / YEAR}))
    links.arm_response(0, t[-1] + dt / 2, dt, [source])
    channels = links.compute_tdi_x, links.compute_tdi_y, links.compute_tdi_z
    fade = np.sin(np.pi / 2 * np.clip(np.minimum(t / 4, t[-1] - t) * 2 / DAY - 0.05, 0, 1)) ** 2
    return np.array([channel(t, tdi2=True) for channel in channels]) * fade


def snr_of(xyz: np.ndarray, dt: float) -> float:
    """In A and E, below the first null."""
    f = np.fft.rfftfreq(xyz.shape[1], dt)
    band = (f > 1e-4) & (f < 0.028)
    power = np.abs(np.fft.rfft((aet_mat @ xyz)[:2])[:, band]) ** 2
    noise = get_noise_model("sangria", f[band], wd=2).psd(option="A", tdi2=True)
    return float(np.sqrt(4 * dt / xyz.shape[1] * (power / noise).sum()))


def main(original: str, path: str, seed: str = "0") -> None:
    rng = np.random.default_rng(int(seed))
    shutil.copyfile(original, path)
    with h5py.File(path, "a") as file:
        tdi, dt = file["obs/tdi"][:], file["obs/tdi"].attrs["dt"]
        for mass, snr, days in MERGERS:
            t = np.arange(0, min(days * DAY, len(tdi) * dt / 4), dt)
            first = rng.integers(len(tdi) - len(t))
            xyz = tdi_of(mass, first * dt, t, rng)
            for name, signal in zip("XYZ", xyz * snr / snr_of(xyz, dt), strict=True):
                tdi[name][first : first + len(t), 0] += signal
            print(f"{mass:g} solar masses, SNR {snr}, on day {(first * dt + t[-1]) / DAY - 1:.1f}")
        file["obs/tdi"][:] = tdi


if __name__ == "__main__":
    main(*sys.argv[1:])
