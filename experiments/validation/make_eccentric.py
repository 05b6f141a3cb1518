"""Two years of h+ and h× of eccentric binaries, from codes that are not ours: see check_eccentric.py.

    python experiments/validation/make_eccentric.py leap FOLDER    # needs lisa-leap
    python experiments/validation/make_eccentric.py efpe FOLDER    # needs pyEFPE (github.com/gmorras/pyEFPE)

lisa-leap integrates a 3PN orbit in time, with radiation reaction to 2PN. pyEFPE averages over the
orbit, to 3PN. Both have the modes that raysearch leaves out.
"""

import sys
from pathlib import Path

import numpy as np

SOLAR_MASS, DURATION, STEP = 4.925490947641267e-6, 730.5 * 86400, 8.0
INCLINATION = 0.8
# The chirp mass, f_in, the mass ratio and the eccentricity.
BINARIES = [
    (32, 0.011, 0.7, 0.1),
    (22, 0.009, 0.5, 0.25),
    (28, 0.005, 0.9, 0.4),
    (35, 0.003, 0.6, 0.55),
    (18, 0.002, 0.8, 0.7),
]


def leap(heavier, lighter, f, e):
    from leap.Waveform_modeling import PN_waveform

    masses = heavier * SOLAR_MASS, lighter * SOLAR_MASS
    orbit = f / 2, e, 1.001 * DURATION, *masses, INCLINATION, 0.3, 1e15
    return PN_waveform.eccGW_waveform(*orbit, ts=STEP, verbose=False)[1:3]


def efpe(heavier, lighter, f, e):
    import pyEFPE

    chirp_mass = (heavier * lighter) ** 0.6 / (heavier + lighter) ** 0.2 * SOLAR_MASS
    faster = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    life = 5 / 256 * chirp_mass ** (-5 / 3) * (np.pi * f) ** (-8 / 3) / faster
    settings = {"mass1": heavier, "mass2": lighter, "e_start": e, "inclination": INCLINATION}
    settings |= {
        "f22_start": f,
        "f22_end": f * (1 - 1.3 * DURATION / life) ** (-3 / 8),
        "Amplitude_tol": 1e-4,
    }
    model = pyEFPE.pyEFPE(settings)
    times = model.sol.all_ts[0] + np.arange(0, 1.001 * DURATION, STEP)
    return np.hstack([model.generate_tdomain_waveform(part) for part in np.array_split(times, 100)])


def main(code, folder):
    for mass, f, ratio, e in BINARIES:
        heavier = mass * (1 + ratio) ** 0.2 / ratio**0.6
        waves = np.array({"leap": leap, "efpe": efpe}[code](heavier, ratio * heavier, f, e))
        waves = waves[:, : int(DURATION / STEP)] / np.abs(waves).max()
        path = Path(folder) / f"{code}_{e}.npz"
        np.savez(path, binary=[mass, f, ratio, e], step=STEP, waves=waves.astype(np.float32))


if __name__ == "__main__":
    main(*sys.argv[1:])
