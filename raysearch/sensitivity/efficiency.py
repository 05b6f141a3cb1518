"""From injections to the share found at each SNR, and to one number for them all."""

from itertools import product

import numpy as np
import scipy

from raysearch.common import Array
from raysearch.families.source import Source

REGIONS = ("all", "below 10 mHz", "light binaries", "fast chirps", "the rest", "all mergers")
LIGHT = 12.0  # solar masses


def region_of(source: Source, duration: float) -> str:
    if source.f_in < 0.01:
        return "below 10 mHz"
    if source.chirp_mass < LIGHT:
        return "light binaries"
    return "fast chirps" if source.time_to_merger < duration else "the rest"


def _is_in(region: str, trial: dict) -> bool:
    return trial["merges"] if region == "all mergers" else region in ("all", trial["region"])


def efficiencies(trials: list[dict]) -> list[dict]:
    """With 68% Wilson intervals."""
    table = []
    methods, snrs = (sorted({trial[key] for trial in trials}) for key in ("method", "snr"))
    for method, region, snr in product(methods, REGIONS, snrs):
        own = [t for t in trials if (t["method"], t["snr"]) == (method, snr)]
        own = [t for t in own if _is_in(region, t)]
        if own:
            found = sum(trial["found"] for trial in own)
            low, high = scipy.stats.binomtest(found, len(own)).proportion_ci(0.68, "wilson")
            table.append(
                {"method": method, "region": region, "snr": snr, "injections": len(own)}
                | {"found": found, "efficiency": found / len(own), "low": low, "high": high}
                | {"seconds": float(np.mean([trial["seconds"] for trial in own]))}
            )
    return table


def snr_weights(snrs: Array) -> Array:
    """The w for which Σ w ε = ∫ 3 ε dρ / ρ⁴, which is the sensitive volume over that at SNR 1.

    The efficiency ε is linear between these rising SNRs ρ, nothing below them and level above.
    """
    # By parts: each interval's rise in efficiency counts with the interval's mean of SNR⁻³.
    means = np.r_[snrs[0] ** -3, -np.diff(snrs**-2) / (2 * np.diff(snrs)), 0]
    return -np.diff(means)


def effective_snr(rows: list[dict]) -> tuple[float, float]:
    """The sharp threshold that finds as many sources uniform in volume, and its standard error.

    NaN if nothing was found.
    """
    snr, share, count = np.transpose(
        sorted((r["snr"], r["efficiency"], r["injections"]) for r in rows)
    )
    weights = snr_weights(snr)
    volume = weights @ share
    if volume == 0:
        return np.nan, np.nan
    error = np.sqrt(weights**2 @ (share * (1 - share) / count))
    return float(volume ** (-1 / 3)), float(error / 3 * volume ** (-4 / 3))
