"""Tranches held on a device."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import MARGIN, PAPER_BINS, Tranches
from raysearch.device.base import Device
from raysearch.device.memory import Buffer
from raysearch.physics.orbits import Orbits
from raysearch.physics.response import mean_power
from raysearch.statistic.knots import CENTRE_XY, every_knot

WIDE_BINS = 61  # they hold 99.7% of the SNR², and the paper's 21 hold 99%
LARGEST_NORMAL = 5.8  # that cuda/philox.h draws
RESPONSE_AT = np.geomspace(1e-4, 0.11, 700)  # Hz


@lru_cache(maxsize=4)
def _mean_responses(orbits: Orbits) -> Array:
    """(channel, RESPONSE_AT)."""
    return mean_power(RESPONSE_AT, orbits)


def mean_response(orbits: Orbits, f: Array) -> Array:
    """(..., channel): the power of a source at these frequencies, averaged over its angles.

    Times the squared gains of the tranches, it is the SNR² of a typical source.
    """
    return np.stack([np.interp(f, RESPONSE_AT, each) for each in _mean_responses(orbits)], axis=-1)


@dataclass(frozen=True, eq=False)
class Resident:
    device: Device
    tranches: Tranches  # on the host, for their weights and times
    arguments: dict[str, Any]  # `Spectra` in cuda/fresnel.h
    mixing: dict[str, Any]  # `Mixing` in cuda/response.h
    orbit: Buffer  # LISA's x and y at each edge of a tranche
    knots: Buffer  # the whole constellation there: `Knot` in cuda/response.h
    edges: Buffer  # the numbers of those edges
    peaks: tuple[float, float]  # bounds on a real or imaginary part of the data, and on a gain

    @classmethod
    def of(cls, device: Device, tranches: Tranches) -> "Resident":
        arguments = {
            "bins": device.hold(tranches.spectra.view(np.float32)),
            "gains": device.hold(tranches.gain),
            "n_bins": tranches.gain.shape[1],
            "first_bin": tranches.first_bin,
            "width": PAPER_BINS,
        }
        knots = every_knot(tranches)
        at_edges = (
            knots[:, CENTRE_XY],
            knots.astype(np.float32),
            np.arange(len(knots), dtype=np.int32),
        )
        orbit, constellation, edges = map(device.hold, at_edges)
        table = tranches.mixing.table
        mixing = {"mixing": device.hold(table.view(np.float32)), "mixing_times": len(table)}
        return cls(device, tranches, arguments, mixing, orbit, constellation, edges, tranches.peaks)

    def widened(self) -> "Resident":
        """The same arrays, summed over WIDE_BINS."""
        return replace(self, arguments=self.arguments | {"width": WIDE_BINS})

    def noise(self, low: Real, high: Real, key: int) -> "Resident":
        """Fresh Gaussian noise with the same gaps and weights, for tracks from `low` to `high` Hz.

        Each limit is one number, or one for each tranche. There are no data beyond them.
        """
        device, (count, all_bins, _) = self.device, self.tranches.gain.shape
        band = self.tranches.bins_for(float(np.min(low)), float(np.max(high)))
        limits = np.column_stack([np.broadcast_to(f, count) for f in (low, high)])
        first = self.tranches.first_bin + band.start
        windows = (limits * self.tranches.length).astype(int) + np.array([-MARGIN, MARGIN]) - first
        drawn = {
            "bins": device.empty((count, len(band), 6), np.float32),
            "gains": device.empty((count, len(band), 3), np.float32),
            "n_bins": len(band),
        }
        device.launch(
            "draw_noise",
            count * len(band),
            key=key,
            all_gains=self.arguments["gains"],
            all_bins=all_bins,
            skipped=band.start,
            windows=device.upload(windows, np.int32),
            **drawn,
        )
        arguments = self.arguments | drawn | {"first_bin": first}
        return replace(self, arguments=arguments, peaks=(LARGEST_NORMAL, self.peaks[1]))
