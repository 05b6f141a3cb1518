"""Find lines in a band: sums of power along coarse tracks, then the F-statistic near the best."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.galaxy.fit import Band
from raysearch.galaxy.lines import CHIRPING, FDOT, HEAVIEST, LATITUDE, LONGITUDE, F
from raysearch.physics.constants import YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.statistic.layout import DOPPLER, ROEMER

SMEAR = 1.5  # of a segment's own bins, that the fastest line crosses in it
PARTS = 4  # of a segment, for the coherent grid
SKY_STEP, DRIFT_STEP = 1.4, 3.0  # of that grid: in rad of Doppler phase, and in bins over the data
TRACKS = 3  # that are tried for one peak, at most
TOP = 0.8  # of a peak: the tracks above this share place its middle
LOBES, AS_HIGH = 3, 0.75  # so many maxima of the grid are climbed, if they are so near the best
WIDE = 1.5  # times the widest line: a chirp that can gather the power of several
EXPLAINED = 0.9  # of a track's power: a line with so much ends the trials


class Peak(NamedTuple):
    power: float  # along its best track, above the noise
    tracks: Array  # (track, 4): f, fdot, and the sky's x and y; the best first
    extent: Array  # its lowest and highest bin
    cells: Array  # of the best track, in each segment
    ambiguous: bool  # it is a wide chirp, which may be several lines, or it lies under one


def disc(radius: float, step: float) -> Array:
    """(point, 2): a hexagonal grid."""
    row, column = np.mgrid[(slice(-(n := int(1.2 * radius / step) + 1), n + 1),) * 2]
    points = step * np.stack([column + row % 2 / 2, 0.866 * row], axis=-1).reshape(-1, 2)
    return points[np.hypot(*points.T) <= radius]


class Finder:
    """For any values in this band."""

    def __init__(self, band: Band) -> None:
        self.band, self.sampling, self.span = band, band.sampling, band.sampling.span
        size, span = self.sampling.size, self.span
        self.f = (band.first + size / 2) / span.period
        self.fastest = float(newtonian_fdot(HEAVIEST, self.f))
        swing = self.fastest + 2 * np.pi / YEAR * DOPPLER * self.f
        count = max(span.period * np.sqrt(swing / SMEAR), 4)
        self.length = PARTS * max(int(size / count / PARTS), 1)  # samples of a segment
        self.count = size // self.length
        self.cell = size / (2 * self.length) / span.period  # Hz
        self.sky_step = min(1.3 * self.cell / (DOPPLER * self.f), 1)
        self.fdot_step = 2 * self.cell / span.duration

    def _split(self, values: Array, length: int) -> Array:
        return values[..., : self.count * self.length].reshape(*values.shape[:-1], -1, length)

    @cached_property
    def _tracks(self) -> tuple[Array, Array]:
        """(track, 3): fdot, x and y; and (segment, track): the cells by which each is shifted.

        They include black holes' as far as they fit the band, so that none is taken for lines.
        """
        span, highest = self.span, self.fastest
        within = self.sampling.size / span.period / span.duration / 2
        highest = max(highest, within * (newtonian_fdot(CHIRPING, self.f) < within))
        steps = np.rint(np.array([-self.fastest, highest]) / self.fdot_step)
        fdot = self.fdot_step * np.arange(steps[0], steps[1] + 1)
        sky = disc(1 + self.sky_step / 2, self.sky_step)
        sky /= np.maximum(np.hypot(*sky.T), 1)[:, None]
        tracks = np.column_stack([fdot.repeat(len(sky)), np.tile(sky, (len(fdot), 1))])
        t = (np.arange(self.count) + 0.5) * self.length * span.period / self.sampling.size
        slopes = np.column_stack([t - span.duration / 2, self.f * self.sampling.velocity(t)[:, :2]])
        return tracks, np.rint(slopes @ tracks.T / self.cell).astype(int) % (2 * self.length)

    def _powers(self, values: Array, level: float) -> Array:
        """(segment, cell), above the noise."""
        power = (np.abs(fft.fft(self._split(values, self.length), 2 * self.length)) ** 2).sum(0)
        return power / self.length - 4 * level * self.band.present.sum() / self.length / self.count

    def power_at(self, values: Array, peak: Peak, level: float) -> float:
        return float(self._powers(values, level)[range(self.count), peak.cells].sum())

    def peaks(self, values: Array, level: float) -> Iterator[Peak]:
        """Those that stand out of noise of this power, the loudest first.

        They do not overlap, but a wide chirp does not hide the lines that it crosses.
        """
        cells, (tracks, shifts) = 2 * self.length, self._tracks
        twice = np.tile(self._powers(values, level).astype(np.float32), 2)
        sums = np.zeros((len(tracks), cells), np.float32)
        windows = np.lib.stride_tricks.sliding_window_view(twice, cells, 1)
        for own, shift in zip(windows, shifts, strict=True):
            sums += own[shift]
        noise = 4 * level * self.band.present.sum() / self.length
        # Faint lines matter only where there are many, and there they are cheap to follow up.
        least = np.interp(self.f, [5e-3, 1e-2], [4, 7]) * noise / np.sqrt(2 * self.count)
        f = self.band.first / self.span.period + self.cell * np.arange(cells)
        slow = tracks[:, 0] < self.fastest + self.fdot_step / 2
        best, (taken, crossed) = sums.max(axis=0), np.zeros((2, cells), bool)
        while best[at := int(np.where(taken, -np.inf, best).argmax())] > least and not taken.all():
            near = np.arange(max(at - 2, 0), min(at + 3, cells))
            scores, chosen = sums[:, near].copy(), []
            for _ in range(TRACKS):
                track, cell = np.unravel_index(scores.argmax(), scores.shape)
                steps = [self.fdot_step, self.sky_step, self.sky_step]
                apart = (np.abs(tracks - tracks[track]) / steps).max(axis=1)
                # Shifts are rounded to cells, so the best track is often a neighbour of the true one.
                high = np.maximum(scores[apart < 2.1] - TOP * scores[track, cell], 1e-9)
                middle = np.average(tracks[apart < 2.1], axis=0, weights=high.sum(axis=1))
                chosen.append([np.average(f[near], weights=high.sum(axis=0)), *middle])
                scores[apart < 1.1, max(cell - 1, 0) : cell + 2] = -np.inf
                scores[~slow] = -np.inf
            half = self.span.half_width(f[at], chosen[0][1])
            own = np.abs(f - f[at]) * self.span.period <= max(1.3 * half, self.count)
            extent = f[at] * self.span.period + np.array([-half, half])
            along = (at + shifts[:, sums[:, at].argmax()]) % cells
            is_wide = not crossed[at] and half > WIDE * self.span.widest(f[at]) / 2
            yield Peak(float(best[at]), np.array(chosen), extent, along, is_wide or crossed[at])
            if is_wide:
                sums[np.ix_(~slow, own)] = 0
                best, crossed = sums.max(axis=0), crossed | own
            else:
                taken |= own

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array, Array]:
        """Offsets from a track in the sky and in fdot, and what undoes each in every part."""
        part, span = self.length // PARTS, self.span
        sky = disc(0.9 * self.sky_step, min(SKY_STEP / (2 * np.pi * self.f * ROEMER), 0.3))
        step = DRIFT_STEP / span.duration**2
        fdot = step * np.arange(-(n := int(0.8 * self.fdot_step / step + 0.5)), n + 1)
        t = self._split(self.sampling.times, part).mean(axis=-1) - span.duration / 2
        centre = self._split(self.sampling.centre[:2], part).mean(axis=-1)
        cycles = self.f * sky @ centre, np.outer(fdot, t**2 / 2)
        by_sky, by_fdot = (np.exp(-2j * np.pi * c).astype(np.complex64) for c in cycles)
        return sky, fdot, by_sky, by_fdot

    def _near(self, values: Array, track: Array) -> tuple[Array, Array]:
        """For each frequency of the coherent grid around a track: the highest Υ, and its line."""
        band, (sky, fdot, by_sky, by_fdot) = self.band, self._grid
        lines = np.zeros((2, 9))
        lines[:, :2], lines[:, LONGITUDE] = track[:2], np.arctan2(track[3], track[2])
        lines[:, LATITUDE] = np.array([1, -1]) * np.arccos(min(np.hypot(*track[2:]), 1))
        basis = self.sampling.smooth(self.sampling.at_nodes(lines)[:, :, :2]) * band.gain[:, None]
        flat = basis.reshape(2, 2, -1)
        gram = np.conj(flat) * np.tile(band.present, 2) @ flat.transpose(0, 2, 1)
        products = (np.conj(basis * self.sampling.carrier(lines[:1], band.first)) * values).sum(2)
        parts = self._split(products, self.length // PARTS).sum(axis=-1)
        parts = np.linalg.solve(np.linalg.cholesky(gram), parts).astype(np.complex64)

        size = fft.next_fast_len(2 * parts.shape[-1])
        df = fft.fftfreq(size, self.length // PARTS * self.span.period / self.sampling.size)
        kept = np.flatnonzero(np.abs(df) <= 1.5 * self.cell)
        inside = np.hypot(*(track[2:] + sky).T) < 1 + np.ptp(np.unique(sky[:, 1])[:2]) / 2
        turned = parts[:, :, None] * by_sky[inside]
        slow = track[1] < self.fastest + self.fdot_step / 2
        reach = self.fastest + DRIFT_STEP / self.span.duration**2 if slow else np.inf
        offsets = np.flatnonzero((track[1] + fdot > -reach) & (track[1] + fdot < 4 * reach))
        best, at = np.zeros(len(kept)), np.zeros((2, len(kept)), int)
        for offset in offsets:
            sums = fft.fft(turned * by_fdot[offset], size)[..., kept]
            scores = (sums.real**2 + sums.imag**2).sum(axis=1).reshape(-1, len(kept))
            better = (highest := scores.max(axis=0)) > best
            best[better], at[0, better] = highest[better], offset
            at[1, better] = scores[:, better].argmax(axis=0)
        south, point = np.divmod(at[1], inside.sum())
        x, y = (track[2:] + sky[inside][point]).T
        lines = np.zeros((len(kept), 9))
        lines[:, F], lines[:, FDOT] = track[0] + df[kept], track[1] + fdot[at[0]]
        lines[:, LONGITUDE] = np.arctan2(y, x)
        lines[:, LATITUDE] = (1 - 2 * south) * np.arccos(np.minimum(np.hypot(x, y), 0.997))
        return best, lines

    def lines_at(self, values: Array, peak: Peak, least: float) -> list[Array]:
        """Guesses with at least this Υ. On the grid, a side lobe can pass the true peak."""
        found = []
        for track in peak.tracks:
            found.append(self._near(values, track))
            if found[-1][0].max() > EXPLAINED * peak.power:
                break
        upsilon, lines = map(np.concatenate, zip(*found, strict=True))
        guesses: list[Array] = []
        for index in np.argsort(-upsilon):
            if len(guesses) == LOBES or upsilon[index] < max(least, AS_HIGH * upsilon.max()):
                break
            if all(abs(lines[index, F] - g[F]) * self.span.duration > 1.2 for g in guesses):
                guesses.append(lines[index])
        return guesses
