"""Search without noise for the binaries of make_eccentric.py, in the default plan's tiles.

    python experiments/validation/check_eccentric.py FOLDER/*.npz

The waves are never split into harmonics: each tranche of h+ and h× is Fourier transformed, and each
bin is given LISA's response at its frequency.
"""

import sys

import numpy as np
from scipy import fft, ndimage
from whole_space import WholeSpace

from raysearch.families.source import Source
from raysearch.physics.orbits import centre
from raysearch.physics.response import antenna, direction_of
from raysearch.rivals.explanation import Explanation

SNR, SKY = 30, (2.0, 0.5)


def add_waves(data, waves, step):
    """At a total SNR of SNR."""
    size, times = round(data.length / step), np.arange(waves.shape[1]) * step
    nodes = np.linspace(0, times[-1], 5000)
    early = np.interp(times, nodes, centre(data.orbits, nodes)[0] @ direction_of(*SKY))
    waves = [ndimage.map_coordinates(w, [(times + early) / step], order=5) for w in waves]
    bins = np.arange(data.gain.shape[1])
    spectra = fft.rfft(np.reshape(waves, (2, -1, size)))[..., bins] * (-1.0) ** bins
    coarse = bins[::30] / data.length
    for row, time in enumerate(data.times):
        response = antenna(coarse, data.orbits.positions(time), *SKY).reshape(len(coarse), 6)
        fine = np.transpose([np.interp(bins / data.length, coarse, each) for each in response.T])
        data.spectra[row] = (fine.reshape(-1, 3, 2) * spectra[:, row].T[:, None]).sum(
            -1
        ) * data.gain[row]
    data.spectra[...] *= SNR / np.linalg.norm(data.spectra.astype(complex))


def main(paths):
    space = WholeSpace()
    for path in paths:
        made, data = np.load(path), space.empty()
        add_waves(data, made["waves"], float(made["step"]))
        source = Source("", *made["binary"].tolist())
        records = space.search(list(source.harmonics.values())[:8], data)
        found = [Explanation.from_record(record) for record in records]
        fit = found[0].signal.described()
        print(
            f"{path}: {found[0].upsilon / SNR**2:.3f} of SNR², in {len(found)} candidates {found[0].flags}. "
            f"Mc {fit['chirp_mass']:.2f} for {source.chirp_mass:g}, e {fit['eccentricity']:.3f}, "
            f"q {fit['mass_ratio']:.2f} for {source.mass_ratio:g}, harmonics {found[0].signal.numbers}",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
