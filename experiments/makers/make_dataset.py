# /// script
# requires-python = ">=3.12"
# dependencies = [
#   "lisa-data-challenge==1.2.5",  # built from source: needs g++, libgsl-dev, libfftw3-dev
#   "lisaconstants==2.0.2", "lisaorbits==3.1.0", "astropy==7.2.0",
#   "numpy", "scipy", "h5py", "xarray", "matplotlib", "pyyaml",
# ]
# ///
"""Simulate TDI-2 X, Y, Z of stellar-mass black hole binaries in an LDC HDF5 file.

All the physics is the LDC toolbox's: IMRPhenomD, analytic orbits, the time-domain
projection on six moving links, the TDI combination, the "sangria" noise, the writer.
For speed, the exact response to the complex strain is computed every NODE seconds
and only its slow envelope (response / carrier) is interpolated to the 5 s samples.
"""

import argparse
import csv
from math import factorial
from pathlib import Path

import numpy as np
from ldc.common.series import TDI, TimeSeries
from ldc.common.series.tdi import aet_mat
from ldc.common.tools import spinWeightedSphericalHarmonic
from ldc.io import hdf5
from ldc.lisa.noise import get_noise_model
from ldc.lisa.orbits import Orbits
from ldc.lisa.projection import ProjectedStrain
from ldc.waveform.imrphenomD import pyIMRPhenomDh22AmpPhase
from ldc.waveform.waveform.bhb_imrphenomD import BHB_IMRPhenomD
from pyimrphenomD import MSUN_SI  # the compiled model's own; lisaconstants 2 is 2.3e-6 lower
from scipy.interpolate import PPoly, make_interp_spline

DT = 5.0  # s
NODE = 1000.0  # s between exact evaluations of the response
SLOW_NODE = 6000.0  # the same for a source that is far from its merger
TAPER = (0.090, 0.095)  # Hz; the strain fades to zero over this band
ORBIT = {
    "orbit_type": "analytic",
    "nominal_arm_length": 2.5e9,
    "initial_position": 0.0,
    "initial_rotation": 0.0,
}


class Source(BHB_IMRPhenomD):
    """One catalogue row as a complex strain; the real part is the physical one."""

    def __init__(self, row):
        super().__init__(row["Name"], "SBBH", "IMRPhenomD")
        self.set_param(dict(row))
        if not 0 < self.f0 < TAPER[0]:
            raise ValueError(f"{row['Name']}: InitialFrequency must be below {TAPER[0]} Hz")
        f = np.geomspace(0.9 * self.f0, 0.11, 600)
        _, amp, psi = pyIMRPhenomDh22AmpPhase(f).get_fd_waveform(
            0.0, self.f0, self.m1s * MSUN_SI, self.m2s * MSUN_SI, self.a1, self.a2, self.dist
        )
        psi = make_interp_spline(f, psi, k=7)
        # Inverse stationary phase, with f = InitialFrequency and phase = 0 at t = 0.
        t = (psi(f, 1) - psi(self.f0, 1)) / (2 * np.pi)
        phase = 2 * np.pi * f * t - (psi(f) - psi(self.f0) - (f - self.f0) * psi(self.f0, 1))
        amp = 2 * amp * np.sqrt(2 * np.pi / psi(f, 2))
        self.span = t[0], t[-1]
        self.track = make_interp_spline(t, np.c_[f, amp], k=7)
        self.phase = PPoly.from_spline(make_interp_spline(t, phase, k=7))  # quicker to evaluate
        yp, ym = (spinWeightedSphericalHarmonic(-2, 2, m, self.incl, self.phi0) for m in (2, -2))
        self.weights = self.source2SSB(
            np.conj(yp + np.conj(ym)) / 2, np.conj(1j * (yp - np.conj(ym))) / 2
        )

    def check_param(self):
        """Skip the toolbox's Redshift/Distance check: the waveform ignores Redshift."""

    def carrier(self, t):
        return np.exp(1j * self.phase(np.clip(t, *self.span)))

    def strain(self, t):
        """(h_plus, h_cross) in the ecliptic basis at barycentre time t."""
        f, amp = self.track(np.clip(t, *self.span)).T
        fade = np.sin(np.pi / 2 * np.clip((TAPER[1] - f) / (TAPER[1] - TAPER[0]), 0, 1)) ** 2
        h = amp * fade * self.carrier(t)
        return self.weights[0] * h, self.weights[1] * h


class Projection(ProjectedStrain):
    """The toolbox's projection, with each link evaluated at the delayed time itself.

    (Its default, a cubic spline through 5 s samples, is poor above about 20 mHz.)
    """

    def __init__(self, source):
        super().__init__(Orbits.type(dict(ORBIT)))
        self.source = source

    def interp(self, ilink):
        def link(t):
            self.init_links(t, order=1)
            return self._arm_response(t, ilink, self.source, "strain")

        return link

    def xyz(self, t):
        """Complex TDI-2 X, Y, Z at any times, shape (3, len(t))."""
        channels = self.compute_tdi_x, self.compute_tdi_y, self.compute_tdi_z
        return np.array([channel(t, tdi2=True, tt_order=1) for channel in channels])


def signal(row, t):
    """Noise-free X, Y, Z of one catalogue row at the times t, which are DT apart."""
    source = Source(row)
    step = NODE if source.span[1] < 1.2 * t[-1] else SLOW_NODE
    nodes = np.arange(t[0] - 5 * step, t[-1] + 6 * step, step)
    envelope = make_interp_spline(
        nodes, Projection(source).xyz(nodes) / source.carrier(nodes), k=5, axis=1
    )
    # Between two nodes the spline is its Taylor series, so all samples are one product of matrices.
    series = np.stack([envelope(nodes[5:], n) / factorial(n) for n in range(6)], axis=-1)
    powers = np.arange(0, step, DT) ** np.arange(6)[:, None]
    carrier = source.carrier(t)
    return np.array([((own @ powers).ravel()[: len(t)] * carrier).real for own in series])


def noises(n, seed, foreground_years):
    """Instrument noise and Galactic foreground, each (3, n), stationary and Gaussian."""
    rng = np.random.default_rng(seed)
    f = np.fft.rfftfreq(n, DT)[1:]
    model = get_noise_model("sangria", f)
    s_a, s_t = (model.psd(option=c, tdi2=True) for c in "AT")
    s_gal = get_noise_model("sangria", f, wd=foreground_years).wd_confusion(option="A", tdi2=True)

    def draw(psd):
        white = np.fft.rfft(rng.standard_normal(n))[1:]
        return np.fft.irfft(np.r_[0, white * np.sqrt(psd / (2 * DT))], n)

    # Independent A, E, T rotated back to X, Y, Z give the model's S_X and S_XY.
    return (
        aet_mat.T @ np.array([draw(s_a), draw(s_a), draw(s_t)]),
        aet_mat.T @ np.array([draw(s_gal), draw(s_gal), np.zeros(n)]),
    )


def read_catalogue(path):
    """Rows as dicts; "Source 5" is renamed "sobhb5", as in the Yorsh file."""
    with Path(path).open(newline="") as stream:
        return [
            {k: v.replace("Source ", "sobhb") if k == "Name" else float(v) for k, v in row.items()}
            for row in csv.DictReader(stream)
        ]


def write(path, rows, duration, seed=0, noise=True, foreground_years=2.0, layout="obs"):
    """Write the sum to obs/tdi (layout "obs") or each part on its own (layout "yorsh")."""
    t = np.arange(round(duration / DT)) * DT

    def parts():
        for row in rows:
            yield f"noisefree/{row['Name']}/tdi", signal(row, t)
        if noise:
            yield from zip(
                ("instnoise/tdi", "confnoise/tdi"),
                noises(len(t), seed, foreground_years),
                strict=True,
            )

    def save(name, xyz):
        series = {c: TimeSeries(x, t0=0.0, dt=DT) for c, x in zip("XYZ", xyz, strict=True)}
        TDI(series).save(path, name=name)

    config = {**ORBIT, "dt": DT, "t_min": 0.0, "t_max": len(t) * DT, "travel_time_order": 1}
    hdf5.save_config(path, config, name="obs/config", mode="w")
    if rows:
        table = np.rec.fromrecords([tuple(r.values()) for r in rows], names=list(rows[0]))
        hdf5.save_array(path, table, name="sky/cat", **Source(rows[0]).info())
    if layout == "yorsh":
        for name, xyz in parts():
            save(name, xyz)
    else:
        save("obs/tdi", sum((xyz for _, xyz in parts()), np.zeros((3, len(t)))))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("catalogue", help="CSV with the columns of population.csv (header only: no source)")
    add("output", help="HDF5 file to write")
    add("--days", type=float, default=730.5, help="duration (default: Yorsh's 730.5)")
    add("--seed", type=int, default=0)
    add("--noise", action=argparse.BooleanOptionalAction, default=True)
    add("--foreground-years", type=float, default=2.0, help="0 (none) or 0.25 to 10")
    add("--layout", choices=["obs", "yorsh"], default="obs", help=write.__doc__)
    args = parser.parse_args()
    write(
        args.output,
        read_catalogue(args.catalogue),
        args.days * 86400,
        args.seed,
        args.noise,
        args.foreground_years,
        args.layout,
    )


if __name__ == "__main__":
    main()
