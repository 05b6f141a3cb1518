"""Write FOLDER/{data,signal}.h5 and catalogue.csv: a source through the LISA simulators, at 4 Hz.

    make makers
    PYTHONPATH=. build/makers/bin/python experiments/makers/make_with_lisa_tools.py FOLDER [DAYS [SEED]]

The orbits are Keplerian, and the noise is that of the lasers, test masses, backlinks and optical
metrology. Only the track of the phase is raysearch's.
"""

import csv
import sys
from pathlib import Path

import h5py
import numpy as np
from lisagwresponse import ReadStrain
from lisainstrument import Instrument
from lisainstrument.streams import store_bundle_numpy
from lisaorbits import KeplerianOrbits
from pytdi import Data
from pytdi.michelson import X2, Y2, Z2

from raysearch.families.inspiral import Binary
from raysearch.physics.newtonian import strain_amplitude

folder = Path(sys.argv[1])
days, seed = float((sys.argv[2:] or [5])[0]), int((sys.argv[3:] or [1])[0])
DT, START, REFERENCE, LASER = 0.25, 1e7, 1e7 - 830, 2.816e14
SETTLING, PIECE = 2000, 200_000  # samples
size = round(days * 86400 / DT)
rng = np.random.default_rng(seed)
row = {
    "PrimaryMassSSBFrame": 45.0,
    "SecondaryMassSSBFrame": 36.0,
    "GW22FrequencySSBFrame": rng.uniform(0.008, 0.022),
    "LuminosityDistance": 1.5,
    "RightAscension": rng.uniform(0, 2 * np.pi),
    "Declination": np.arcsin(rng.uniform(-1, 1)),
    "InclinationAngle": 1.3,  # nearly edge-on, where the polarisation matters
    "PolarisationAngle": rng.uniform(0, np.pi),
    "TimeReferenceSSBFrame": REFERENCE,
}
m1, m2, f, distance, ra, dec, inclination, psi, _ = row.values()
folder.mkdir(parents=True, exist_ok=True)
with (folder / "catalogue.csv").open("w", newline="") as stream:
    csv.writer(stream).writerows([row, row.values()])

orbits, gws = str(folder / "orbits.h5"), str(folder / "gws.h5")
KeplerianOrbits().write(orbits, dt=5000.0, size=int(days * 18) + 50, t0=START - 1e5, mode="w")

mass, t = (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2, np.arange(-3000, size * DT + 3000)
track = Binary(mass, f, m2 / m1).track(t + START - REFERENCE)
a = strain_amplitude(mass, track.f, distance)
p = a * (1 + np.cos(inclination) ** 2) * np.cos(track.phase)
q = 2 * a * np.cos(inclination) * np.sin(track.phase)
strain = (p + 1j * q) * np.exp(2j * psi)
response = ReadStrain(t + START, strain.real, strain.imag, ra=ra, dec=dec, orbits=orbits)
response.write(gws, dt=1.0, size=int(size * DT) + 2000, t0=START - 1000, mode="w", timeframe="tcb")


def tdi(noises):
    """X, Y and Z in Hz. pytdi gets overlapping pieces, to bound its memory."""
    order = 31 if noises else 7  # of the interpolation: only the lasers' noise needs a high one
    instrument = Instrument(
        size=size + 2 * SETTLING,
        dt=DT,
        t0=START - SETTLING * DT,
        seed=seed,
        orbits=orbits,
        orbit_dataset="tcb/ltt",
        gws=gws,
        interpolation=("lagrange", order),
    )
    instrument.disable_all_noises(excluding=noises)
    names = {
        f"{beat}_{link}": ("debug", f"{beat}_carrier_fluctuations", link)
        for beat in ("sci", "ref", "tmi")
        for link in Data.MOSAS
    } | {f"d_{link}": ("mprs", link) for link in Data.MOSAS}
    streams = store_bundle_numpy(instrument.stream_bundle(), set(names.values())).as_dict()
    pieces = []
    for begin in range(0, size, PIECE):
        part = slice(begin, begin + PIECE + 2 * SETTLING)
        beats = {
            key: np.broadcast_to(streams[name], instrument.size)[part]
            for key, name in names.items()
        }
        data = Data(beats, {key: beats[key] for key in names if key.startswith("d_")}, 1 / DT)
        data.compute_delay_derivatives()
        built = (channel.build(**data.args) for channel in (X2, Y2, Z2))
        pieces.append([each(beats, order=order)[SETTLING:-SETTLING] for each in built])
    return np.concatenate(pieces, axis=1)


# Each day has a gap of an hour, two of five minutes, and six single samples.
flags = np.zeros(size, "i1")
for seconds, count in ((3600, 1), (300, 2), (DT, 6)):
    for begin in rng.integers(size, size=round(count * days)):
        flags[begin : begin + round(seconds / DT)] = 1

for name, noises in {"data": ["laser", "test-mass", "backlink", "oms"], "signal": []}.items():
    values = tdi(noises)
    with h5py.File(folder / f"{name}.h5", "w") as file:
        file.attrs["laser_frequency"] = LASER
        for channel, series in zip("XYZ", values, strict=True):
            file[f"tdis/{channel}2"] = series  # the flagged samples stay, for the check's own SNR
        file["tdis/tdi_flags"] = flags
        file.create_group("tdis/sampling").attrs.update(t0=START, dt=DT, size=size)
