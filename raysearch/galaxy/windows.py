"""Narrow windows of a spectrum, as slow complex series, and the kernels that work on them.

The arithmetic is in cuda/lines.cu. Lines come as (window, line, column), and a window's values as
(window, sample, channel).
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array, Real
from raysearch.conditioning.tranches import STRAIN_UNIT
from raysearch.device.base import Device
from raysearch.device.memory import Buffer
from raysearch.device.signatures import constant
from raysearch.families.galactic import USUAL, USUAL_SNR, penalty
from raysearch.galaxy.lines import AMPLITUDES, BRAKING, COLUMNS, DIRECTION, FDOT, Sampling, Span
from raysearch.physics.constants import YEAR
from raysearch.physics.newtonian import newtonian_fdot

MOST_LINES, MOST_PARTS = constant("MOST_LINES"), constant("MOST_PARTS")
OFFSETS_TOGETHER = constant("OFFSETS_TOGETHER")
UNKNOWNS = constant("AMPLITUDES"), constant("SHAPES")  # of a line in a fit
MEAN_RESPONSE = 3.5  # |antenna|² of one polarisation in A or E
SMALLEST = 64  # samples
KNOTS = 14  # a year at least, for which a scan holds the response. That loses under a tenth of Υ


def power_of_two(least: Real) -> Array:
    return 2 ** np.ceil(np.log2(least)).astype(int)


def _transform_tables() -> list[Array]:
    turns = np.exp(-2j * np.pi * np.arange(MOST_PARTS // 2) / MOST_PARTS).astype(np.complex64)
    bits = MOST_PARTS.bit_length() - 1
    order = [int(f"{i:0{bits}b}"[::-1], 2) for i in range(MOST_PARTS)]
    return [turns.view(np.float32), np.array(order, np.int32)]


def _floats(values: Array) -> Array:
    return np.ascontiguousarray(values, np.complex64).view(np.float32)


class Scan(NamedTuple):
    offsets: Array  # of a grid's points from a line: see `scan_lines`
    segments: int
    reach: int  # each point is tried at all frequencies within so many bins
    cells: int  # into which those are divided


@dataclass(frozen=True, eq=False)
class Windows:
    device: Device
    span: Span
    size: int  # of each, in bins and in samples
    centres: Array  # bins: even numbers
    gains: Array  # (window, channel): as `Whitening.gain`

    @property
    def sampling(self) -> Sampling:
        return self.span.sampling(self.size)

    @property
    def bins(self) -> Array:
        """(window, frequency), in the order of a Fourier transform."""
        return self.centres[:, None] + np.fft.ifftshift(np.arange(self.size) - self.size // 2)

    def __getitem__(self, chosen: Array) -> "Windows":
        return replace(self, centres=self.centres[chosen], gains=self.gains[chosen])

    @property
    def usual(self) -> tuple[Array, Array]:
        """The ḟ and the sum of squared amplitudes of a usual line in each, for the prior."""
        snr_squared = (self.gains[:, :2] ** 2).sum(axis=1) * STRAIN_UNIT**2 * self.span.duration
        fdot = newtonian_fdot(USUAL, self.centres / self.span.period)
        return fdot, USUAL_SNR**2 / (MEAN_RESPONSE * snr_squared)

    def penalty(self, lines: Array) -> Array:
        """Of the lines of each window. Rows of NaN count for nothing."""
        fdot, power = (usual[:, None] for usual in self.usual)
        power = (lines[..., AMPLITUDES] ** 2).sum(axis=-1) / power
        each = penalty(lines[..., FDOT] / fdot, lines[..., BRAKING], power, lines[..., DIRECTION])
        return np.nansum(each, axis=1)

    def _arguments(self, lines: Array) -> dict[str, Any]:
        span, upload = self.span, self.device.upload
        gains = self.gains * STRAIN_UNIT * np.sqrt(span.period / self.size)
        fdot, power = self.usual
        return {
            "lines": upload(lines.swapaxes(0, 1), np.float64),
            "windows": upload(np.c_[self.centres, gains, fdot * span.period**2, power], np.float64),
            "samples": upload(self.sampling.rows, np.float32),
            "size": self.size,
            "period": span.period,
            "spread": span.spread,
        }

    def with_lines(self, values: Array, lines: Array) -> Array:
        """The values, of A and E or of all three channels, plus these lines as if there were no gaps."""
        if not lines.size:
            return values
        buffer = self.device.upload(_floats(values))
        self.device.launch(
            "add_lines",
            len(lines),
            count=lines.shape[1],
            n_channels=values.shape[-1],
            values=buffer,
            **self._arguments(lines),
        )
        return self.device.download(buffer).view(np.complex64)

    def waves(self, lines: Array, channels: int = 2) -> Array:
        """Of one line in each window. Their squares sum to the SNR² that it has without gaps."""
        zeros = np.zeros((len(lines), self.size, channels), np.complex64)
        return self.with_lines(zeros, lines[:, None])

    def _fit(self, values: Array, lines: Array, steps: int, entries: int) -> list[Buffer]:
        device, (n, count, _) = self.device, lines.shape
        outputs = {
            "fits": device.empty((count, n, COLUMNS)),
            "misfits": device.empty(n, np.float32),
            "matrices": device.empty((n, entries), np.float32),
        }
        padded = device.upload(np.pad(_floats(values).ravel(), (0, constant("SAMPLE_WORDS"))))
        given = {"count": count, "values": padded, "most_steps": steps}
        device.launch("fit_lines", n, **given, **outputs, **self._arguments(lines))
        return list(outputs.values())

    def fit(self, values: Array, lines: Array, steps: int) -> tuple[Array, Array]:
        """The lines that fit best near these, and their χ² with the `penalty` of each.

        χ² is the sum of weight × |value - lines|², so the values must be divided by their weights.
        """
        fits, misfits, _ = self._fit(values, lines, steps, 0)
        return self.device.download(fits).swapaxes(0, 1), self.device.download(misfits)

    def fisher(self, lines: Array) -> Array:
        """(window, unknown, unknown), with the prior, in the order and units of cuda/line_fit.h."""
        n, size = len(lines), lines.shape[1] * sum(UNKNOWNS)
        zeros, (rows, columns) = np.zeros((n, self.size, 2)), np.tril_indices(size)
        triangles = self.device.download(self._fit(zeros, lines, 0, len(rows))[2])
        matrices = np.empty((n, size, size))
        matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
        return matrices

    def scan(self, values: Array, lines: Array, scan: Scan) -> tuple[Array, Array, Array]:
        """The highest sum of the F-statistic over segments, around one line in each window.

        For each (window, cell): that sum, the index of its offset, and the bins from there to its frequency.
        """
        device, n, (offsets, segments, reach, cells) = self.device, len(lines), scan
        offsets = np.pad(offsets, ((0, -len(offsets) % OFFSETS_TOGETHER), (0, 0)), mode="edge")
        knots = max(int(power_of_two(max(KNOTS * self.span.period / YEAR, 4))), segments)
        half_bins = 2 * -(-reach // segments)
        # Summing samples into parts loses what lies far from the line's own frequency.
        parts = max(int(power_of_two(4 * half_bins)), knots // segments)
        parts = min(parts, self.size // segments, MOST_PARTS)
        out = device.empty((n, len(offsets), cells, 2), np.float32)
        turns, order = device.constants(_transform_tables)
        device.launch(
            "scan_lines",
            n * len(offsets),
            offsets=device.upload(offsets, np.float64),
            n_offsets=len(offsets),
            values=device.upload(_floats(values)),
            n_segments=segments,
            n_parts=parts,
            parts_per_knot=max(parts * segments // knots, 1),
            turns=turns,
            order=order,
            reach=min(half_bins, parts),
            n_cells=cells,
            out=out,
            **self._arguments(lines[:, None]),
        )
        found = device.download(out)
        index = found[..., 0].argmax(axis=1)
        best = found[np.arange(n)[:, None], index, np.arange(cells)]
        return best[..., 0], index, best[..., 1] * segments / 2
