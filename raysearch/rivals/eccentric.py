"""Whether a chirp is one harmonic of an eccentric binary, and if so the fit of the whole binary.

If the chirp has the phase Φ and is harmonic n, then harmonic n + j has the phase
(n + j) Φ / n - 2 j γ / n, and a constant, where γ is the angle of the periastron. The shape of γ(t)
follows from the chirp. So the other harmonics are a search in the periastron's frequency alone,
which a Fourier transform makes.
"""

from collections.abc import Iterator
from dataclasses import replace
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
from raysearch.physics.population import eccentricity_density
from raysearch.physics.response import Track, antenna, polarisation_weights
from raysearch.rivals.explanation import FAMILY_LIMIT, Explanation
from raysearch.search.fitting import Frame, SignalFit, fit_signal, match_phases
from raysearch.search.stages.polish import Fit
from raysearch.statistic.heterodyne import Follower, block_edges
from raysearch.statistic.reference import track_in, unit_chirps
from raysearch.statistic.resident import mean_response
from raysearch.statistic.track import HarmonicInData, Remainder

NUMBERS = np.arange(1, MOST_HARMONIC + 1)
ECCENTRICITIES = np.arange(0.03, MOST_ECCENTRICITY, 0.01)
LEAST_SHARE = 0.4  # of the loudest harmonic's SNR²: the chirp is not taken for a fainter one
AUDIBLE = (
    0.002  # of the strongest harmonic's squared strain: no noise makes a weaker one the loudest
)
INDEX_WIDTHS = 5.0  # a braking index may be off by so many of its errors
INDEX_ERROR = (
    0.03  # and by this much more, for the step in ECCENTRICITIES and the terms beyond Newton
)
MOST_STEP = 2  # the harmonics n ± j are scanned up to this j
SCANNED = 0.03  # if they have this share of the SNR² of harmonic n
MOST_OFFSET = (
    0.2  # bins of a tranche, between a scanned harmonic and the track that it is summed on
)
PEAKS, ANOMALIES = (
    4,
    24,
)  # of each scan, that are tried with each eccentricity and so many anomalies
RESPONSES = 48  # times at which the antenna pattern is computed
LIGHTEST_RATIO = 0.1  # of the masses, in the scan. The fit can go lower
MOST_FITS, NEAR_BEST = 3, 8.0  # the scans that are fitted: so many, within this Υ₁ of the best
USED = 0.5  # a fit has the harmonics that are expected to add this much Υ₁
SEEN = 28.0  # the Υ₁ that the other harmonics must add, or noise may have chosen their frequency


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
        if not self._may_be[n - 1]:
            return
        amplitudes, powers = self._powers(n)
        allowed = self._allowed & (powers[n - 1] > LEAST_SHARE * powers.max(axis=0))
        loud = (powers[:, allowed] > SCANNED * powers[n - 1, allowed]).any(axis=1)
        loud |= (n + 1 == NUMBERS) & powers.any(axis=1)
        steps = NUMBERS[loud & (abs(NUMBERS - n) <= MOST_STEP) & (n != NUMBERS) & (NUMBERS > 1)] - n
        if not (allowed.any() and len(steps)):
            return
        e, limits = ECCENTRICITIES[allowed], self._periastron_limits(n)[:, allowed]
        ratios = amplitudes[n - 1 + steps][:, allowed] / amplitudes[n - 1, allowed]  # (step, e)
        turning, anomalies = (
            self._turning(np.median(e)),
            np.arange(ANOMALIES) / ANOMALIES * 2 * np.pi,
        )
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
                turned = overlaps[:, peak, None] * np.exp(-1j * np.outer(steps, anomalies))
                total = np.abs(self._overlap + ratios.T @ turned) ** 2  # (e, anomaly)
                total /= (self._norm + norms @ ratios**2)[:, None]
                total[(periastron[peak] < limits[0]) | (periastron[peak] > limits[1])] = 0
                row, column = np.unravel_index(total.argmax(), total.shape)
                yield Match(
                    total.max(), n, e[row], periastron[peak], float(anomalies[column]), turning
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
        weights = np.outer([self.upsilon, SEEN], np.diff(edges)[: len(rows)] / edges[len(rows)])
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


def _price(fit: SignalFit) -> float:
    """For its coordinates but f_in and ḟ, which a circular binary has too, and for its rarity."""
    point = ECCENTRIC.points(np.array([fit.signal.shape]))[0]
    e, width = fit.signal["eccentricity"], ECCENTRIC.ranges(point)[3]
    # A price within the templates' own range is no lower than just beyond it.
    share = width * eccentricity_density(np.clip(e, 0.11, MOST_ECCENTRICITY - 0.01))
    return float(2 * (sum(fit.log_cells[2:]) - np.log(share)))


def _fitted(
    scan: Scan, match: Match, rng: np.random.Generator
) -> tuple[SignalFit, tuple[int, ...]]:
    """With the harmonics that it goes without. The first is used only if it helps.

    It is the one whose sign is opposite to the others', and on which simple models disagree.
    """
    whole = scan.binary(match)
    if match.number == 1 or whole.numbers[0] > 1:
        return fit_signal(scan.data, whole, rng), ()
    fit = fit_signal(scan.data, replace(whole, numbers=whole.numbers[1:]), rng)
    whole = replace(fit.signal, numbers=whole.numbers)
    if Frame(scan.data, whole).upsilon > fit.upsilon:
        return fit_signal(scan.data, whole, rng), ()
    return fit, (1,)


def as_eccentric(scan: Scan, matches: list[Match], rng: np.random.Generator) -> Explanation | None:
    """The best fit from the best of these matches."""
    chosen = [m for m in matches[:MOST_FITS] if m.upsilon > matches[0].upsilon - NEAR_BEST]
    fits = [_fitted(scan, match, rng) for match in chosen]
    fits = [
        each for each in fits if ECCENTRIC.slack(np.array([each[0].signal.shape])).min() > -0.01
    ]
    if not fits:
        return None
    fit, unused = max(fits, key=lambda each: each[0].upsilon - _price(each[0]))
    loudest = fit.signal.numbers[Frame(scan.data, fit.signal).power.sum(axis=1).argmax()]
    flags = (FAMILY_LIMIT,) if ECCENTRIC.is_at_limit(fit.signal.shape) else ()
    return Explanation((fit.signal,), (fit.upsilon,), _price(fit), flags, loudest, unused)


def others_add(data: Remainder, found: Explanation) -> float:
    """The Υ₁ that an eccentric binary has beyond that of its loudest harmonic."""
    alone = replace(found.signal, numbers=(found.loudest,))
    return data.upsilon(found.signal) - data.upsilon(alone)
