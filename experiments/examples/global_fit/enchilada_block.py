"""raysearch as a block of `enchilada`, the scheduler of a global fit (`pip install enchilada`).

python experiments/examples/global_fit/enchilada_block.py yorsh_like.h5

The block is given the data less all other sources, and returns them less its own. It subtracts
best fits, where a full Gibbs sampler would subtract a draw from their posteriors.
"""

import sys
from dataclasses import replace

import h5py
import numpy as np
from enchilada import Residuals
from enchilada.testing import check_block

import raysearch


class RaysearchBlock:
    """It searches at every `every`-th cycle, and in between refits distances and phases.

    `orbits` is as in `raysearch.load`, and `search` holds arguments of `raysearch.find_sources`.
    """

    def __init__(self, name="sobhb", every=100, orbits=None, **search):
        self.name, self.every, self.orbits, self.search = name, every, orbits, search
        self.cycles, self.results = 0, None

    def start(self, residual):
        if residual.observable != "fractional_frequency" or not {"A", "E"} <= {*residual.channels}:
            raise ValueError("this block needs A and E in fractional frequency")
        if residual.dt <= 1.25:
            raise ValueError("raysearch would decimate these data; give it a cadence over 1.25 s")
        if residual.orbit is not None and self.orbits is None:
            raise ValueError("give `orbits` the file that the fit's orbits came from")
        return residual

    def _data(self, residual):
        channels, psd = [c for c in "AET" if c in residual.channels], "estimate"
        if residual.noise is not None:
            psd = np.fft.rfftfreq(residual.N, residual.dt), *map(residual.noise_psd, channels)
        return raysearch.from_arrays(
            residual.epoch + residual.dt * np.arange(residual.N),
            **{c: residual.tdi[c] for c in channels},
            psd=psd,
            orbits=self.orbits,
            tdi_generation=float(residual.tdi_generation),
            galaxy=False,  # that is another block's job
        )

    def update(self, residual):
        in_time = residual.to_time()
        data, tdi = self._data(in_time), dict(in_time.tdi)
        if self.cycles % self.every == 0:
            self.results = raysearch.find_sources(data, realisations=0, **self.search)
        self.cycles += 1
        fits = self.results.to_dataframe().query("detection").drop(columns=["distance", "phase"])
        for _, fit in fits.iterrows():
            wave = raysearch.waveform(fit, data)
            tdi |= {c: tdi[c] - getattr(wave, c) for c in "AET" if c in tdi}
        own = replace(in_time, tdi=tdi)
        return own if residual.domain == "time" else own.to_frequency()


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as file:
        t, X, Y, Z = (file["obs/tdi"][name].ravel() for name in "tXYZ")
    tdi = {"A": (Z - X) / 2**0.5, "E": (X - 2 * Y + Z) / 6**0.5, "T": (X + Y + Z) / 3**0.5}
    observed = Residuals(
        tdi, 1 / (t[1] - t[0]), ("A", "E", "T"), "2.0", "fractional_frequency", epoch=t[0]
    )
    block = RaysearchBlock(chirp_mass=(35, 40), f_in=(0.011, 0.012))
    check_block(block, observed)
    print(f"check_block passes.\n{block.results}")
