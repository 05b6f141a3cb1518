# /// script
# requires-python = ">=3.12"
# dependencies = [
#   "lisa-data-challenge==1.2.5", "lisaconstants==2.0.2", "lisaorbits==3.1.0", "astropy==7.2.0",
#   "bilby", "pandas", "numpy", "scipy", "h5py", "xarray", "matplotlib", "pyyaml",
# ]
# ///
"""Write the inputs of docs/archival.md, using none of raysearch.

lisa.h5 holds one binary of SNR 10 in Sangria noise, from the LDC toolbox. In events/, bilby writes
a made-up posterior of its merger, and one of a merger that left no trace.

    uv run --no-project experiments/makers/make_archive_example.py folder [days] [cadence]
"""

import sys
from pathlib import Path

import bilby
import h5py
import numpy as np
import pandas
from astropy import constants, coordinates, time
from ldc.common.series.tdi import aet_mat
from ldc.lisa.noise import get_noise_model
from ldc.lisa.orbits import Orbits
from ldc.lisa.projection import ProjectedStrain
from ldc.waveform.imrphenomD import pyIMRPhenomDh22AmpPhase
from ldc.waveform.waveform.bhb_imrphenomD import BHB_IMRPhenomD
from lisaconstants import SUN_MASS

START_GPS, DAY, SNR, SAMPLES = 1_800_000_000, 86_400.0, 10, 300
SOURCE = {"Mass1": 75.0, "Mass2": 60.0, "Spin1": 0.2, "Spin2": 0.1, "InitialFrequency": 0.0105}
SOURCE |= {"EclipticLongitude": 2.0, "EclipticLatitude": 0.6, "Inclination": 0.5, "Polarization": 1}
SOURCE |= {"InitialPhase": 0.0, "Distance": 100.0, "Redshift": 0.02}
ORBIT = {"orbit_type": "analytic", "nominal_arm_length": 2.5e9}
ORBIT |= {"initial_position": 0.0, "initial_rotation": 0.0}


class Binary(BHB_IMRPhenomD):
    def check_param(self) -> None:
        """The distance is scaled afterwards, so it need not match the redshift."""


def signal(t: np.ndarray) -> np.ndarray:
    """A, E and T. The links are computed every 5 s, from before the start."""
    source = Binary("example", "SBBH", "IMRPhenomD")
    source.set_param(SOURCE | {"ObservationDuration": t[-1] + 3 * DAY, "Cadence": 5.0})
    links = ProjectedStrain(Orbits.type(ORBIT))
    links.arm_response(-300, t[-1] + 300, 5.0, [source])
    channels = links.compute_tdi_x, links.compute_tdi_y, links.compute_tdi_z
    return aet_mat @ [channel(t, tdi2=True) for channel in channels]


def time_to_merger() -> float:
    """From the slope of the phase, at the first frequency and at the ringdown."""
    f = np.outer([SOURCE["InitialFrequency"], 120], [1 - 1e-6, 1 + 1e-6])
    masses, spins = ([SOURCE[f"{name}{i}"] for i in "12"] for name in ("Mass", "Spin"))
    model = pyIMRPhenomDh22AmpPhase(f.ravel())
    phase = model.get_fd_waveform(0, 120, *np.multiply(masses, SUN_MASS), *spins, 1e24)[2]
    return float(np.ptp(np.diff(np.reshape(phase, (2, 2))) / np.diff(f)) / (2 * np.pi))


def write_data(path: Path, t: np.ndarray, rng: np.random.Generator) -> float:
    """Returns the source's distance."""
    f, aet = np.fft.rfftfreq(len(t), t[1])[1:], signal(t)
    noise = np.array(
        [get_noise_model("sangria", f, wd=2 * (c != "T")).psd(option=c, tdi2=True) for c in "AET"]
    )
    near = np.abs(f / SOURCE["InitialFrequency"] - 1.1) < 0.2
    power = (np.abs(np.fft.rfft(aet)[:, 1:]) ** 2 / noise)[:, near]
    nearer = SNR / np.sqrt(4 * t[1] / len(t) * power.sum())
    white = np.fft.rfft(rng.standard_normal(aet.shape))
    drawn = np.fft.irfft(white * np.pad(np.sqrt(noise / (2 * t[1])), ((0, 0), (1, 0))), len(t))
    xyz = (aet_mat.T @ (nearer * aet + drawn)).astype(np.float32)
    with h5py.File(path, "w") as file:
        table = np.rec.fromarrays([t, *xyz], names="t,X,Y,Z")
        file.create_dataset("obs/tdi", data=table, compression="gzip", shuffle=True)
    return SOURCE["Distance"] / nearer


def write_event(
    folder: Path, name: str, wait: float, distance: float, rng: np.random.Generator
) -> None:
    angles = SOURCE["EclipticLongitude"], SOURCE["EclipticLatitude"]
    sky = coordinates.SkyCoord(*angles, unit="rad", frame="barycentricmeanecliptic").icrs
    earth = coordinates.get_body_barycentric("earth", time.Time(START_GPS + wait, format="gps").tt)
    early = (earth.dot(sky.cartesian) / constants.c).to_value("s")
    m1, m2 = SOURCE["Mass1"], SOURCE["Mass2"]
    middles_and_widths = {
        "chirp_mass": (bilby.gw.conversion.component_masses_to_chirp_mass(m1, m2), 1.1),
        "mass_ratio": (m2 / m1, 0.06),
        "chi_1": (SOURCE["Spin1"], 0.15),
        "chi_2": (SOURCE["Spin2"], 0.2),
        "ra": (sky.ra.rad, 0.07),
        "dec": (sky.dec.rad, 0.05),
        "theta_jn": (SOURCE["Inclination"], 0.12),
        "luminosity_distance": (distance, 0.15 * distance),
        "geocent_time": (START_GPS + wait - early, 0.01),
    }
    samples = {k: rng.normal(m + 0.5 * w, w, SAMPLES) for k, (m, w) in middles_and_widths.items()}
    samples["mass_ratio"] = 1 - np.abs(1 - samples["mass_ratio"])
    priors = bilby.prior.PriorDict(
        {k: bilby.prior.Uniform(min(v), max(v)) for k, v in samples.items()}
    )
    posterior = pandas.DataFrame(samples)
    result = bilby.result.Result(
        name, ".", "made up", list(samples), [], [], priors, posterior=posterior
    )
    result.outdir = "."  # or else the file would hold the whole path
    result.save_to_file(f"{name}.hdf5", overwrite=True, outdir=str(folder), extension="hdf5")


def main(folder: str, days: str = "120", cadence: str = "5") -> None:
    (events := Path(folder) / "events").mkdir(parents=True, exist_ok=True)
    rng, wait = np.random.default_rng(1), time_to_merger()
    distance = write_data(
        events.parent / "lisa.h5", np.arange(0, float(days) * DAY, float(cadence)), rng
    )
    write_event(events, "near", wait, distance, rng)
    write_event(events, "far", 1.4 * wait, 5 * distance, rng)
    print(f"At {distance:.4g} Mpc, it merges {wait:.0f} s after the start")


if __name__ == "__main__":
    main(*sys.argv[1:])
