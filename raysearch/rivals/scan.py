"""The search for the other harmonics of an eccentric binary, given one of them.

If the chirp has the phase Φ and is harmonic n, then harmonic n + j has the phase
(n + j) Φ / n - 2 j γ / n, and a constant, where γ is the angle of the periastron. The shape of γ(t)
follows from the chirp. So the other harmonics are a search in the periastron's frequency alone,
which a Fourier transform makes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from raysearch.common import Array
from raysearch.conditioning.tranches import Tranches
from raysearch.families.eccentric import (
    AMPLITUDE_STEPS,
    ECCENTRIC,
    MOST_ECCENTRICITY,
    MOST_HARMONIC,
    amplitude_table,
    braking_index,
    decayed,
    enhancement,
    periastron_frequency,
)
from raysearch.families.family import Signal
from raysearch.families.free_chirp import index_width
from raysearch.families.template import index_of, signal_of
from raysearch.physics.masses import symmetric_mass_ratio
from raysearch.physics.newtonian import apparent_mass
from raysearch.physics.response import Track, antenna, polarisation_weights
from raysearch.search.fitting import match_phases
from raysearch.search.stages.polish import Fit
from raysearch.statistic.heterodyne import Follower, block_edges
from raysearch.statistic.reference import track_in, unit_chirps
from raysearch.statistic.resident import mean_response
from raysearch.statistic.track import HarmonicInData, Remainder

NUMBERS = np.arange(1, MOST_HARMONIC + 1)
ECCENTRICITIES = np.arange(0.03, MOST_ECCENTRICITY, 0.01)
ANOMALIES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
LIGHTEST_RATIO = 0.1  # of the masses, in the scan. The fit can go lower

# The chirp is taken for a harmonic only if that has LEAST_SHARE of the loudest one's SNR². No noise
# allows that below the share AUDIBLE of the strongest one's squared strain.
LEAST_SHARE, AUDIBLE = 0.4, 0.002
# Its braking index may be off by so many of its errors, and by this much more for the step in
# ECCENTRICITIES and for post-Newtonian terms.
INDEX_WIDTHS, INDEX_ERROR = 5.0, 0.03

MOST_STEP = 2  # the harmonics n ± j are scanned up to this j
SCANNED = 0.03  # and only if they have this share of the SNR² of harmonic n
MOST_OFFSET = 0.2  # bins of a tranche, from a harmonic to the track that it is summed along
PEAKS = 4  # of a transform: so many are tried with every eccentricity and anomaly
RESPONSES = 48  # times at which the antenna pattern is computed
USED = 0.5  # a binary gets the harmonics that are expected to add this much Υ₁
NEXT_WEIGHT = 30.0  # the SNR² at which its harmonic n + 1 is held to the scan's phase


class Match(NamedTuple):
    """The best binary of a scan."""

    upsilon: float
    number: int  # of the chirp's harmonic
    eccentricity: float
    periastron: float  # Hz
    anomaly: float
    turning: Array  # γ over its first rate, in each tranche: seconds


def index_slack(chirp: Fit, duration: float) -> float:
    """How far its braking index may be from that of its source."""
    p = chirp.parameters
    width = index_width(p.chirp_mass, p.f_in, duration, max(chirp.upsilon, 1))
    return INDEX_WIDTHS * width + INDEX_ERROR


def may_have_loud_harmonics(chirp: Fit, duration: float) -> bool:
    """Whether its braking index allows an eccentricity at which others hold a fifth of the power."""
    return index_of(chirp.template) - index_slack(chirp, duration) < braking_index(0.2)


class Scan:
    """Of the data around a chirp. Sources that are subtracted from its own band stay in the others."""

    def __init__(self, data: Remainder, chirp: Fit) -> None:
        self.data, self.tranches, self.chirp = data, data.tranches, signal_of(chirp.template)
        (harmonic,), tranches = self.chirp.harmonics, self.tranches
        self.track = track_in(tranches, harmonic, self.chirp.angles)
        self._emitted = harmonic.track(tranches.times[: len(self.track.f)])
        self.start, self.span = harmonic.track(0.0), len(self.track.f) * tranches.length
        overlap, norm = (each.sum() for each in self._products(data.along(harmonic), self.track))
        self.upsilon, self._overlap, self._norm = abs(overlap) ** 2 / (norm + 1e-300), overlap, norm
        slack = index_slack(chirp, self.span)
        self._allowed = np.abs(braking_index(ECCENTRICITIES) - index_of(chirp.template)) < slack

        strains = amplitude_table()[:, np.rint(ECCENTRICITIES * AMPLITUDE_STEPS).astype(int)] ** 2
        self._may_be = (strains > AUDIBLE * strains.max(axis=0))[:, self._allowed].any(axis=1)

    def _products(self, data: Tranches, track: Track) -> tuple[Array, Array]:
        """(y | d) and (y | y) in each tranche, for this track with the chirp's angles."""
        count, angles = int(np.sum(track.f < data.f_max)), self.chirp.angles
        nodes = np.unique(np.linspace(0, len(track.f) - 1, RESPONSES).astype(int))
        times, f = data.times[nodes], track.f[nodes]
        response = antenna(f, data.orbits.positions(times), angles.longitude, angles.latitude)
        response = data.mixing.applied(response, times, f) @ polarisation_weights(*angles[2:])
        response = np.column_stack([np.interp(np.arange(count), nodes, r) for r in response.T])
        unit = unit_chirps(data, track.f[:count], track.fdot[:count])
        carrier = (track.amplitude * np.exp(1j * track.phase))[:count, None]
        chirps = unit._replace(amplitude=unit.amplitude * response * carrier)
        return HarmonicInData(data, chirps).inner_products()

    def _powers(self, n: int) -> tuple[Array, Array]:
        """The amplitudes and the SNR² of all harmonics, as (harmonic, e), if the chirp is number n."""
        tranches, rows = self.tranches, np.linspace(0, len(self.track.f) - 1, 16).astype(int)
        f = np.outer(NUMBERS / n, self.track.f[rows])
        bins = (f * tranches.length - tranches.first_bin).astype(int)
        inside = (bins >= 0) & (bins < tranches.gain.shape[1]) & (f < tranches.f_max)
        gain = tranches.gain[rows, bins * inside] * inside[..., None]
        exposure = (gain**2 * mean_response(tranches.orbits, f)).sum(axis=(1, 2))
        midway = decayed(ECCENTRICITIES, self.track.f[len(self.track.f) // 2] / self.start.f)
        amplitudes = amplitude_table()[:, np.rint(midway * AMPLITUDE_STEPS).astype(int)]
        return amplitudes, amplitudes**2 * exposure[:, None]

    def _periastron_limits(self, n: int) -> Array:
        """(least or most, e): its frequency, over the range of the mass ratio."""
        f, fdot = 2 / n * self.start.f, 2 / n * self.start.fdot
        masses = apparent_mass(f, fdot / enhancement(ECCENTRICITIES))
        eta = symmetric_mass_ratio(np.array([[1], [LIGHTEST_RATIO]]))
        # The chirp mass is only as good as ḟ, whose error is some bins over the span.
        error = 0.01 + min(2 / (self.start.fdot * self.span**2), 0.5)
        return periastron_frequency(masses, f, eta, ECCENTRICITIES) * (1 + error * np.c_[[-1, 1]])

    def _turning(self, e: float) -> Array:
        """γ over its first rate, in each tranche. That rate rises as f^(5/3) / (1 - e²)."""
        rise = self._emitted.f / self.start.f
        rate = rise ** (5 / 3) * (1 - e**2) / (1 - decayed(e, rise) ** 2)
        return (np.cumsum(rate) - rate / 2) * self.tranches.length

    def _transforms(
        self, n: int, steps: Array, turning: Array, middle: float, reach: float
    ) -> tuple[Array, Array, Array]:
        """Periastron frequencies within `reach` of `middle`; (y | d) there, and (y | y), for each step."""
        cells = int(np.clip(24 * MOST_STEP / n * reach * turning[-1], 64, 4 * len(turning)))
        size, cell = fft.next_fast_len(3 * int(abs(steps).max()) * cells), turning[-1] / cells
        unit = n / (2 * size * cell)  # Hz, for one step of the transform of harmonic n + 1
        offsets = np.arange(-int(reach / unit), int(reach / unit) + 1)
        rate, place = (
            np.gradient(turning, self.tranches.length),
            np.rint(turning / cell).astype(int),
        )
        overlaps, norms, own = [], [], self.track
        for j in steps.tolist():
            ratio, lag = (n + j) / n, 2 * j / n * middle
            phase = ratio * own.phase - 2 * np.pi * lag * turning
            track = Track(phase, ratio * own.f - lag * rate, ratio * own.fdot, own.amplitude)
            overlap, norm = self._products(self.tranches, track)
            binned = np.zeros(size, np.complex64)
            np.add.at(binned, place[: len(overlap)], overlap.astype(np.complex64))
            overlaps.append(fft.ifft(binned, norm="forward")[j * offsets % size])
            norms.append(norm.sum() + 1e-300)
        return middle + unit * offsets, np.array(overlaps), np.array(norms)

    def _matches(self, n: int) -> Iterator[Match]:
        """The binaries at the scan's peaks, if the chirp is their harmonic n."""
        if not self._may_be[n - 1]:
            return
        amplitudes, powers = self._powers(n)
        allowed = self._allowed & (powers[n - 1] > LEAST_SHARE * powers.max(axis=0))
        loud = (powers[:, allowed] > SCANNED * powers[n - 1, allowed]).any(axis=1)
        loud[n] = powers[n].any()  # the next harmonic is always sought, if the data hold it
        loud[[0, n - 1]] = False  # the first never is: see `_fitted` in eccentric.py
        steps = NUMBERS[loud & (abs(NUMBERS - n) <= MOST_STEP)] - n
        if not (allowed.any() and len(steps)):
            return
        e, limits = ECCENTRICITIES[allowed], self._periastron_limits(n)[:, allowed]
        ratios = amplitudes[n - 1 + steps][:, allowed] / amplitudes[n - 1, allowed]  # (step, e)
        turning = self._turning(np.median(e))
        widest = MOST_OFFSET * n / (abs(steps).max() * np.diff(turning, prepend=0).max())
        edges = np.linspace(limits.min(), limits.max(), 2 + int(np.ptp(limits) / widest))
        for middle in (edges[1:] + edges[:-1]) / 2:
            reach = (edges[1] - edges[0]) / 2
            periastron, overlaps, norms = self._transforms(n, steps, turning, middle, reach)
            # Each harmonic's power counts as much as it is expected to stand above the noise.
            expected = (ratios**2).mean(axis=1) * norms * self.upsilon / (self._norm + 1e-300)
            power = expected / (2 + expected) / norms @ np.abs(overlaps) ** 2
            peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
            for peak in peaks[np.argsort(-power[peaks])[:PEAKS]]:
                turned = overlaps[:, peak, None] * np.exp(-1j * np.outer(steps, ANOMALIES))
                total = np.abs(self._overlap + ratios.T @ turned) ** 2  # (e, anomaly)
                total /= (self._norm + norms @ ratios**2)[:, None]
                total[(periastron[peak] < limits[0]) | (periastron[peak] > limits[1])] = 0
                row, column = np.unravel_index(total.argmax(), total.shape)
                yield Match(
                    total.max(), n, e[row], periastron[peak], float(ANOMALIES[column]), turning
                )

    def matches(self, highest: int = MOST_HARMONIC // 2) -> list[Match]:
        """The best for each harmonic that the chirp could be, the best of them first."""
        if len(self.track.f) < 8 or not self._allowed.any():
            return []
        best = (
            max(self._matches(n), key=lambda m: m.upsilon, default=None)
            for n in range(1, highest + 1)
        )
        return sorted((match for match in best if match), key=lambda match: -match.upsilon)

    def binary(self, match: Match) -> Signal:
        """The member of the family that has the chirp's phase, and the scan's for the next harmonic."""
        n, tranches, (_, f, fdot, _) = match.number, self.tranches, self.start
        lag = (n - 2) * match.periastron
        azimuthal = 2 / n * (f + lag), 2 / n * fdot * (1 + 5 / 3 * lag / f)
        point = np.array([*azimuthal, match.periastron, match.eccentricity, 0, match.anomaly])
        edges = block_edges(self.track, tranches.length)
        rows = ((edges[1:] + edges[:-1]) // 2)[: max(int(0.95 * len(edges)), 4)]
        own = self._emitted.phase[rows]
        next_one = (n + 1) / n * own - 4 * np.pi / n * match.periastron * match.turning[rows]
        wanted = np.array([own, next_one + match.anomaly])
        weights = np.outer(
            [self.upsilon, NEXT_WEIGHT], np.diff(edges)[: len(rows)] / edges[len(rows)]
        )
        point = match_phases(
            Follower(ECCENTRIC, (n, n + 1), tranches.times[rows]), point, wanted, weights
        )
        shape = ECCENTRIC.shapes(point[None])[0]
        nearest = np.abs(ECCENTRICITIES - shape[3]).argmin()
        powers = self._powers(n)[1][:, max(nearest - 2, 0) : nearest + 3]
        used = (powers * self.upsilon > USED * powers[n - 1]).any(axis=1) | (n == NUMBERS)
        return Signal(
            ECCENTRIC, tuple(shape.tolist()), self.chirp.angles, tuple(NUMBERS[used].tolist())
        )
