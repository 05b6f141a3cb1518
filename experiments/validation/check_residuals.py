"""Search around each loud source of an LDC file, write the residual, and search that in the same way.

    python experiments/validation/check_residuals.py FILE SCRATCH_FOLDER

This is done for a copy with 15% of gaps, and for a Mojito brick at 1 Hz with flags, which is decimated.
"""

import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy import signal

import raysearch
from raysearch.cli import commands
from raysearch.formats.catalogue import catalogue_in
from raysearch.formats.files import read_series
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.record.results import write_results
from raysearch.simulation.gaps import GapSettings, inject_gaps
from raysearch.simulation.simulate import optimal_snr

LASER, FASTER = 2.816e14, 5
SETTINGS = {"calibration.trials": 0, "calibration.surrogates": 0}

folder = Path(sys.argv[2])
folder.mkdir(parents=True)
series = inject_gaps(read_series([sys.argv[1]]), GapSettings(0.85), np.random.default_rng(1))
sources = [
    s
    for s in catalogue_in(sys.argv[1], 0)
    if optimal_snr(s, series.duration, SangriaNoise(), series.orbits) > 10
]


def gapped(file):
    xyz = np.where(series.good, AET_FROM_XYZ.T @ series.aet, np.nan)
    file["obs/tdi"] = np.rec.fromarrays(
        [series.dt * np.arange(len(series.good)), *xyz], names="t,X,Y,Z"
    )


def mojito(file):
    for name, row in zip("XYZ", AET_FROM_XYZ.T @ series.aet, strict=True):
        file[f"tdis/{name}2"] = LASER * signal.resample(row, FASTER * len(row))
    file["tdis/tdi_flags"] = flags = (~series.good).repeat(FASTER).astype("u1")
    file.create_group("tdis/sampling").attrs.update(t0=0, dt=series.dt / FASTER, size=len(flags))
    file.attrs["laser_frequency"] = LASER


def searches(path):
    data = raysearch.load(path, orbits="analytic")
    regions = ((s.chirp_mass * np.r_[0.99, 1.01], s.f_in * np.r_[0.999, 1.001]) for s in sources)
    found = [
        raysearch.find_sources(data, tuple(m), tuple(f), realisations=0, settings=SETTINGS)
        for m, f in regions
    ]
    heights = ", ".join(f"{own.tiles['upsilon'].max():.0f}" for own in found)
    count = sum(own.candidates["detection"].sum() for own in found)
    print(f"{path.name}: {count} detections; highest Υ₁ {heights}", flush=True)
    return found


for write in (gapped, mojito):
    path, residual = (folder / f"{write.__name__}{end}.h5" for end in ("", "_residual"))
    with h5py.File(path, "w") as file:
        write(file)
    found = searches(path)
    candidates = {
        key: np.concatenate([own.candidates[key] for own in found]) for key in found[0].candidates
    }
    write_results(replace(found[0], candidates=candidates), folder / write.__name__)
    commands.run(["residual", str(folder / write.__name__), str(residual)])
    searches(residual)
