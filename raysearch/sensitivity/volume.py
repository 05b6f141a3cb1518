"""The sensitive volume, V = ∫ 4π D² P(found) dD, in cells of chirp mass and initial frequency.

D is the luminosity distance, and V is a mean over the sky, the orientations, and the cell's
ln chirp_mass and ln f_in. The injections measure it where they fall. The search's own selection
function predicts it everywhere, for nearly circular binaries in Gaussian noise.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from math import nan

import numpy as np

from raysearch.common import Array
from raysearch.inference.selection_function import SelectionFunction
from raysearch.physics.population import COUNTED_SNR
from raysearch.record.results import BOUNDS
from raysearch.sensitivity.efficiency import snr_weights

CELL = 0.7, 0.5  # about its sides, in ln chirp_mass and ln f_in
Range = tuple[float, float]


def _sides(limits: Range, step: float) -> list[Range]:
    count = max(round(np.log(limits[1] / limits[0]) / step), 1)
    return list(pairwise(np.geomspace(*limits, count + 1).tolist()))


def _share_found(trials: Sequence[dict], snrs: Array) -> tuple[float, float]:
    """Σ w ε over `snr_weights`, and its standard error. NaN unless each SNR has an injection."""
    shares, variances = [], []
    for snr in snrs:
        own = [(trial["volume"], trial["found"]) for trial in trials if trial["snr"] == snr]
        if not own:
            return nan, nan
        volumes, found = np.transpose(own)
        share, count = volumes @ found / volumes.sum(), volumes.sum() ** 2 / (volumes @ volumes)
        # Jeffreys' posterior, which leaves an error where all are found, or none.
        mean = (share * count + 0.5) / (count + 1)
        shares.append(share)
        variances.append(mean * (1 - mean) / (count + 2))
    weights = snr_weights(snrs)
    return float(weights @ shares), float(np.sqrt(weights**2 @ variances))


def sensitive_volumes(
    trials: Sequence[dict], selection: SelectionFunction, masses: Range, band: Range
) -> list[dict]:
    """One row for each cell in which something was searched. Volumes are in Mpc³."""
    places, snrs, table = selection.places, np.unique([trial["snr"] for trial in trials]), []
    at_snr_1 = 4 * np.pi / 3 * places.reach_cubed[:, 0]
    listed = at_snr_1 / COUNTED_SNR**3 * selection.listed.sum(axis=1)
    for (m0, m1), (f0, f1) in product(_sides(masses, CELL[0]), _sides(band, CELL[1])):
        inside = (
            (m0 <= places.chirp_mass)
            & (places.chirp_mass < m1)
            & (f0 <= places.f_in)
            & (places.f_in < f1)
        )
        inside = inside[:, 0] & selection.is_circular
        if not inside.any():
            continue
        own = [t for t in trials if m0 <= t["chirp_mass"] < m1 and f0 <= t["f_in"] < f1]
        areas = selection.areas[inside]
        volume, error = np.multiply(
            areas @ at_snr_1[inside] / areas.sum(), _share_found(own, snrs) if own else (nan, nan)
        )
        table.append(
            dict(zip(BOUNDS, (m0, m1, f0, f1), strict=True))
            | {"injections": len(own), "found": sum(trial["found"] for trial in own)}
            | {"volume": volume, "volume_error": error}
            | {"predicted_volume": selection.total(at_snr_1, listed, inside) / areas.sum()}
        )
    return table
