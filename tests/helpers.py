"""Small data sets, file writers and a way to run the command line."""

import csv
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from scipy import signal

from raysearch.conditioning.tranches import model_tranches
from raysearch.families.source import Source
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.simulation.simulate import optimal_snr

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SOURCE = Source("known", 38.0, 0.0163, 0.7, 0.003, 2.0, 0.6, 0.8, 0.4, phase=0.3)

# A search of a few seconds, over eight tiles. SOURCE is in one of them.
SMALL = [
    "data.days=20",
    f"data.catalogue={DATA / 'format1' / 'catalogue.csv'}",
    "tiles.chirp_mass=[30,50]",
    "tiles.f_in=[0.016,0.018]",
    "tiles.grid=regular",
    "background.realisations=0",
    "tracking.enabled=false",
    "output_dir=out",
    "calibration.trials=0",
    "calibration.surrogates=0",
]
UNMEASURED = {"calibration.trials": 0, "calibration.surrogates": 0}  # the same, as `settings`


def configured(*overrides):
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides)))


def at_snr(source, snr, days):
    own = optimal_snr(source, days * DAY, SangriaNoise(), AnalyticOrbits())
    return replace(source, distance=source.distance * own / snr)


def empty_band(source, days, hours=3):
    """Zeros, wide enough for the source and its neighbours."""
    top = source.binary.frequency(days * DAY)
    return model_tranches(days * DAY, 3600 * hours).band(0.97 * source.f_in, 1.2 * top)


def resampled(series, dt):
    """A series without gaps, at another cadence."""
    aet = signal.resample(series.aet, round(series.duration / dt), axis=1)
    return replace(series, aet=aet, good=np.ones(aet.shape[1], bool), dt=dt)


def ldc_table(series, channels="XYZ", dtype="f8", start=0.0):
    values = AET_FROM_XYZ.T @ series.aet if channels == "XYZ" else series.aet
    table = np.empty(values.shape[1], [("t", "f8"), *((c, dtype) for c in channels)])
    table["t"] = start + series.dt * np.arange(len(table))
    for name, column in zip(channels, values, strict=True):
        table[name] = column
    return table


def write_h5(path, datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values
    return path


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def detections(folder):
    """Their rows. A search also lists noise, up to a number of false alarms."""
    return [row for row in read_csv(folder / "candidates.csv") if row["detection"] == "true"]


def start(folder, *arguments, python=sys.executable, **environment):
    variables = os.environ | {"XDG_CACHE_HOME": str(folder)} | environment
    return subprocess.Popen(
        [python, "-m", "raysearch", *arguments],
        cwd=folder,
        env={name: value for name, value in variables.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, code=0, timeout=400):
    output = process.communicate(timeout=timeout)[0]
    assert process.returncode == code, output
    assert "Traceback" not in output, output
    return output


def run(folder, *arguments, code=0, **options):
    return finish(start(folder, *arguments, **options), code)
