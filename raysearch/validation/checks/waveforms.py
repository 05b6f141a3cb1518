"""What a global fit takes from raysearch: waveforms, and data with the detections taken out."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

import raysearch
from raysearch.common import Array
from raysearch.families.source import Source
from raysearch.formats.catalogue import catalogue_in
from raysearch.formats.files import read_series
from raysearch.formats.series import Series
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.record.results import Results, write_results
from raysearch.simulation.gaps import GapSettings, inject_gaps
from raysearch.simulation.simulate import optimal_snr
from raysearch.validation.check import Call
from raysearch.validation.files import Made
from raysearch.validation.outcome import Measure, Outcome

LASER, FASTER = 2.816e14, 5  # Hz; the Mojito file's rate over the LDC file's
LOUD = 15  # the SNR from which a source must be detected and taken out


def overlaps(path: Path) -> dict[str, float]:
    """Of `raysearch.waveform` with each signal that a file of the Yorsh layout stores apart."""
    data = raysearch.load(path)
    count, psd = len(data.series.good), data.psd
    f, window = scipy.fft.rfftfreq(count, data.dt), scipy.signal.windows.tukey(count, 0.002)
    weights = np.array([np.interp(f, psd.f, np.asarray(own) ** -0.5, 0, 0) for own in psd[1:]])

    def unit_spectra(aet: Array) -> Array:
        spectra = weights * scipy.fft.rfft(aet * window)
        return spectra / np.linalg.norm(spectra)

    found = {}
    with h5py.File(path) as file:
        for source in catalogue_in(path, data.start):
            stored = file[f"noisefree/{source.name}/tdi"][()].ravel()
            theirs = unit_spectra(AET_FROM_XYZ @ np.array([stored[channel] for channel in "XYZ"]))
            ours = unit_spectra(np.array(raysearch.waveform(source, data)[1:]))
            found[source.name] = float(np.vdot(ours, theirs).real)
    return found


@dataclass(frozen=True)
class Waveforms:
    file: Made

    def calls(self) -> list[Call]:
        return [Call(overlaps, self.file, cost=60)]

    def judge(self, values: list[dict[str, float]]) -> Outcome:
        [found] = values
        table = [["Source", *found], ["Overlap", *(f"{each:.4f}" for each in found.values())]]
        return Outcome([Measure("The least overlap", min(found.values()), 0.975)], [table])


def _write_ldc(series: Series, file: h5py.File) -> None:
    xyz = np.where(series.good, AET_FROM_XYZ.T @ series.aet, np.nan)
    times = series.dt * np.arange(len(series.good))
    file["obs/tdi"] = np.rec.fromarrays([times, *xyz], dtype=[(name, float) for name in "tXYZ"])


def _write_mojito(series: Series, file: h5py.File) -> None:
    for name, row in zip("XYZ", AET_FROM_XYZ.T @ series.aet, strict=True):
        file[f"tdis/{name}2"] = LASER * scipy.signal.resample(row, FASTER * len(row))
    file["tdis/tdi_flags"] = flags = (~series.good).repeat(FASTER).astype("u1")
    file.create_group("tdis/sampling").attrs.update(t0=0, dt=series.dt / FASTER, size=len(flags))
    file.attrs["laser_frequency"] = LASER


WRITERS = {
    "An LDC file with 15% of gaps": _write_ldc,
    "A Mojito file at 1 Hz with flags": _write_mojito,
}


def _search_around(path: Path, sources: Sequence[Source]) -> Results:
    """The candidates of a small region around each source, as one set of results."""
    data, found = raysearch.load(path, orbits="analytic"), []
    settings = {"calibration.trials": 0, "calibration.surrogates": 0}
    for source in sources:
        mass, f = source.chirp_mass, source.f_in
        region = (0.99 * mass, 1.01 * mass), (0.999 * f, 1.001 * f)
        found.append(raysearch.find_sources(data, *region, realisations=0, settings=settings))
    tables = [own.candidates for own in found]
    return replace(
        found[0], candidates={k: np.concatenate([t[k] for t in tables]) for k in tables[0]}
    )


def search_residual(path: Path, layout: str) -> dict[str, Any]:
    series = inject_gaps(read_series([path]), GapSettings(0.85), np.random.default_rng(1))
    known = catalogue_in(path, 0)
    loud = [
        s for s in known if optimal_snr(s, series.duration, SangriaNoise(), series.orbits) > LOUD
    ]
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        data, results, residual = (
            Path(folder, name) for name in ("data.h5", "results", "residual.h5")
        )
        with h5py.File(data, "w") as file:
            WRITERS[layout](series, file)
        write_results(before := _search_around(data, loud), results)
        subprocess.run(
            [sys.executable, "-m", "raysearch", "residual", results, residual], check=True
        )
        after = _search_around(residual, loud)
    counts = [each.candidates["detection"].sum() for each in (before, after)]
    return {"loud": len(loud), "before": counts[0], "after": counts[1]}


@dataclass(frozen=True)
class Residuals:
    file: Made

    def calls(self) -> list[Call]:
        return [Call(search_residual, self.file, layout, cost=50) for layout in WRITERS]

    def judge(self, values: list[dict[str, int]]) -> Outcome:
        measures = []
        for layout, counts in zip(WRITERS, values, strict=True):
            loud = max(counts["loud"], 1)
            measures.append(Measure(f"{layout}: detections", counts["before"], loud, loud))
            measures.append(Measure(f"{layout}: detections in its residual", counts["after"], 0, 0))
        return Outcome(measures)
