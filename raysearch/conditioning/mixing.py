"""What making the channels' noise independent does to a signal. Its twin is in cuda/response.h."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array

STEP = 345_600.0  # s between the table's times
TOP = 0.1  # Hz
FREQUENCIES = TOP * np.linspace(0, 1, 256) ** 2  # closest where the noise changes fastest
PAIRS = (1, 0), (2, 0), (2, 1)  # each channel that is added to, and the one that is added


@dataclass(frozen=True, eq=False)
class Mixing:
    """A share of A is added to E, and shares of A and E to T. They change slowly."""

    table: Array  # (time, frequency, 4) complex64: a share for each of the PAIRS, and a spare

    def applied(self, response: Array, t: Array, f: Array) -> Array:
        """To a (..., channel, polarisation) response at these times and frequencies."""
        if not len(self.table):
            return response
        rows = np.minimum(np.rint(t / STEP), len(self.table) - 1).astype(int)
        columns = np.rint(np.sqrt(np.clip(f / TOP, 0, 1)) * (len(FREQUENCIES) - 1)).astype(int)
        shares, mixed = self.table[rows, columns], response.copy()
        for index, (into, added) in enumerate(PAIRS):
            mixed[..., into, :] += shares[..., index, None] * response[..., added, :]
        return mixed


INDEPENDENT = Mixing(np.empty((0, len(FREQUENCIES), 4), np.complex64))
