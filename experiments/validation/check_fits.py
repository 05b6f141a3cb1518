"""How much of each Yorsh source's SNR² a fit keeps: with gaps, and with an estimated spectrum.

Both files hold the Yorsh catalogue. Each source's small tile is searched blind.

    python experiments/validation/check_fits.py noiseless.h5 yorsh_like.h5
"""

import sys

import numpy as np

import raysearch
from raysearch.conditioning.inpainting import whiten
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.weighting import NoiseSettings, diagnose
from raysearch.formats.catalogue import yorsh_catalogue
from raysearch.simulation.simulate import simulate

# Optimal SNRs by the LDC toolbox. Sources 2 and 3 are lost in the foreground.
SNR = {
    "sobhb1": 11.03, "sobhb5": 13.64, "sobhb6": 14.79,
    "sobhb8": 24.29, "sobhb9": 24.67, "sobhb10": 25.03,
}  # fmt: skip
SOURCES = [source for source in yorsh_catalogue() if source.name in SNR]


def fitted(data: Dataset) -> np.ndarray:
    tiles = (
        ((0.98 * s.chirp_mass, 1.03 * s.chirp_mass), (0.998 * s.f_in, 1.003 * s.f_in))
        for s in SOURCES
    )
    return np.array([raysearch.search_tile(data, *tile)[0]["upsilon"] for tile in tiles])


def share_outside(source: raysearch.Source, gaps: np.ndarray) -> float:
    """Of its SNR², from the whitened time series of the source alone."""
    alone = simulate([source], noise=False)
    power = np.square(whiten(alone, diagnose(alone, NoiseSettings()).whitening), dtype=float)
    return power[:, alone.without(gaps).good].sum() / power.sum()


def show(label: str, ratios: np.ndarray) -> None:
    print(label, *(f"{s.name} {r:.3f}" for s, r in zip(SOURCES, ratios, strict=True)), flush=True)


def main(noiseless: str, noisy: str) -> None:
    optimal = np.array([SNR[source.name] for source in SOURCES]) ** 2
    show("No gaps:", fitted(raysearch.load(noiseless)) / optimal)
    gappy = raysearch.load(noiseless, duty_cycle=0.85)
    left = optimal * [share_outside(source, gappy.gaps) for source in SOURCES]
    show("85% duty cycle:", fitted(gappy) / left)
    estimate, model = (fitted(raysearch.load(noisy, psd=psd)) for psd in ("estimate", "model"))
    show("Estimate over model:", estimate / model)


if __name__ == "__main__":
    main(*sys.argv[1:])
