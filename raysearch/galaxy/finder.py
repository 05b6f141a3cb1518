"""First guesses of lines, from the F-statistic on a grid in frequency, ḟ and the sky.

Where a coherent grid would be too large, the statistic is summed over segments, on a coarser one.
Its peaks are then followed on small grids, with half as many segments each time.
"""

import numpy as np
from scipy import special

from raysearch.common import Array
from raysearch.device.base import Device
from raysearch.families.galactic import HEAVIEST, USUAL
from raysearch.galaxy.band import Band
from raysearch.galaxy.grids import Grid
from raysearch.galaxy.lines import COLUMNS, DIRECTION, FDOT, F, scaled
from raysearch.galaxy.windows import MOST_PARTS, Scan, Windows, power_of_two
from raysearch.physics.constants import YEAR
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.physics.response import direction_of, sky_spiral

LOWEST = 0.063  # the least height of a point above the ecliptic, as in `scan_lines`
MARGIN = 12  # bins between a line's extent and the edge of a window
# The points of a grid over the whole sky, against frequency in Hz. Lines are faint and crowded at
# low frequencies, and need long segments there.
POINTS = (6e-3, 1e-2), (2000, 500)
CHIRP_BINS, CHIRP_POINTS = 400, 300  # the most that a chirp rises by, and the points of its grid
LOBES = 2  # the other peaks that are tried for a line
FURTHEST_LOBE = 3  # cycles a year
RIDGE, STARTS = 0.75 * YEAR, 10  # in shorter data, a line is also fitted from so many places
ON_GRID = 0.6  # of its Υ that a line is sure to keep


class Finder:
    """For the bins from `first` to `end` of a band, whose lines must all be about equally wide."""

    def __init__(self, device: Device, band: Band, first: int, end: int) -> None:
        self.device, self.band, span = device, band, band.span
        self.f, self._grids = end / span.period, dict[int, Grid]()
        self.width = float(span.widest(self.f))
        self.size = int(power_of_two(2 * (self.width + 2 * MARGIN)))
        fastest = newtonian_fdot(HEAVIEST, self.f) * span.period**2
        points = np.interp(self.f, *POINTS)
        self.segments, self.offsets = self._coarse(-fastest, fastest, points, self.size)

        # Each window serves the frequencies whose lines lie wholly in it, in a few cells.
        useful = self.size - self.width - 2 * MARGIN
        self.reach = self.segments * max(int(useful / 2 / self.segments), 1)
        self.middles = np.arange(first + self.reach, end + self.reach, 2 * self.reach)
        self.cells = min(round(4 * self.reach / self.width) + 1, 4 * self.reach // self.segments)

    def _grid(self, segments: int) -> Grid:
        if segments not in self._grids:
            self._grids[segments] = Grid(self.band.span, self.f, segments)
        return self._grids[segments]

    def _coarse(self, low: float, high: float, points: float, size: int) -> tuple[int, Array]:
        """The fewest segments whose grid of these drifts has at most so many points, and that grid."""
        segments = max(size // MOST_PARTS, 1)
        while self._grid(segments).count(low, high) > points and 16 * segments <= size:
            segments *= 2
        return segments, self._grid(segments).whole_sky(low, high)

    def _scan(
        self, windows: Windows, values: Array, lines: Array, scan: Scan
    ) -> tuple[Array, Array]:
        """As `Windows.scan`: the sums, and their lines as (window, cell, column)."""
        sums, index, shift = windows.scan(values, lines, scan)
        found = lines[:, None].repeat(scan.cells, 1)
        bins, drift, x, y, side = np.moveaxis(scan.offsets[index], -1, 0)
        found[..., F] += (bins + shift) / windows.span.period
        found[..., FDOT] += drift / windows.span.period**2
        x, y = found[..., DIRECTION.start] + x, found[..., DIRECTION.start + 1] + y
        direction = np.dstack([x, y, side * np.sqrt(np.maximum(1 - x * x - y * y, LOWEST**2))])
        found[..., DIRECTION] = direction / np.linalg.norm(direction, axis=-1, keepdims=True)
        return sums, found

    def _whole_sky(self, middles: Array, size: int, scan: Scan) -> tuple[Array, Array]:
        windows = self.band.windows(self.device, middles, size)
        lines = np.zeros((len(middles), COLUMNS))
        lines[:, F] = windows.centres / windows.span.period
        return self._scan(windows, self.band.values_in(windows), lines, scan)

    def peaks(self, chosen: Array, levels: Array, least: float) -> tuple[Array, Array]:
        """For each cell of the chosen windows, whose noise has these levels: the power of its highest
        peak above the noise, and that peak as a line without amplitudes.

        The power is zero for a peak that is likely noise, or that no line of Υ = `least` would give.
        """
        scan = Scan(self.offsets, self.segments, self.reach, self.cells)
        sums, lines = self._whole_sky(self.middles[chosen], self.size, scan)
        mean = 4 * self.segments
        rare = special.chdtri(mean, self.segments / (len(self.offsets) * self.size))
        power = sums / levels[:, None] - mean
        return power * (power > max(ON_GRID * least, rare - mean)) * levels[:, None], lines

    def sharpened(self, lines: Array, segments: int = 0) -> Array:
        """The coherent peaks near these of the coarse grid, or of one with so many segments."""
        lines, (low, high) = lines.copy(), self.band.span.extent(lines)
        start = segments or self.segments
        room = MARGIN + 2 * start
        for own, windows in self.band.covering(self.device, low - room, high + room):
            values, segments = self.band.values_in(windows), start
            while segments := segments // 2:
                scan = Scan(self._grid(segments).ball, segments, 2 * segments, 1)
                lines[own] = self._scan(windows, values, lines[own], scan)[1][:, 0]
        return lines

    def other_lobes(self, lines: Array) -> Array:
        """(LOBES, line, column): the best other peaks near each of these lines, which are subtracted.

        The orbit gives a line such peaks a few cycles a year away, and a fit may have ended on one.
        """
        span, found = self.band.span, np.empty((LOBES, *lines.shape))
        cells, (low, high) = 2 * FURTHEST_LOBE + 1, span.extent(lines)
        is_odd = np.abs(lines[:, FDOT]) > newtonian_fdot(HEAVIEST, lines[:, F])
        starts = scaled(lines, 0.0)
        starts[is_odd, FDOT] = newtonian_fdot(USUAL, lines[is_odd, F])
        reach = round(cells / 2 * max(span.period / YEAR, 1))
        for own, windows in self.band.covering(self.device, low - MARGIN, high + MARGIN):
            weights = windows.sampling.weights[:, None]
            values = self.band.values_in(windows) + weights * windows.waves(lines[own])
            scan = Scan(self._grid(1).ball, 1, reach, cells)
            sums, lobes = self._scan(windows, values, starts[own], scan)
            sums[~is_odd[own], FURTHEST_LOBE] = 0  # the line itself
            found[:, own] = lobes[np.arange(len(own)), np.argsort(-sums, axis=1)[:, :LOBES].T]
        return found

    def along_ridge(self, lines: Array) -> list[Array]:
        """Other starts for these lines, all over the sky, if the data are too short to measure the
        Doppler shift. Their frequencies make up for it."""
        span = self.band.span
        if span.duration > RIDGE:
            return []
        velocity, starts = self._grid(1).velocity_shift, []
        for direction in direction_of(*sky_spiral(STARTS)):
            starts.append(start := scaled(lines, 0.0))
            start[:, F] += (direction - lines[:, DIRECTION])[:, :2] @ velocity / span.period
            start[:, FDOT], start[:, DIRECTION] = newtonian_fdot(USUAL, lines[:, F]), direction
        return starts

    @property
    def has_chirps(self) -> bool:
        """Whether a black hole binary here can rise so slowly that lines could follow it."""
        return self.width < CHIRP_BINS

    def chirps_through(self, lines: Array) -> Array:
        """For each line, the best chirp that passes its frequency."""
        size = int(power_of_two(2 * CHIRP_BINS + self.width / 2))
        segments, offsets = self._coarse(0, CHIRP_BINS, CHIRP_POINTS, size)
        middles = lines[:, F] * self.band.span.period
        _, found = self._whole_sky(middles, size, Scan(offsets, segments, CHIRP_BINS // 2, 1))
        return self.sharpened(found[:, 0], segments)
