"""What the odds need to know of a peak: how far the data see there, and how sharp the peak is.

Tracks are Newtonian and sampled at a few times, which is good to some per cent in both, and
quick enough for the thousands of points over which the noise is integrated.
"""

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.tranches import STRAIN_UNIT, Tranches
from raysearch.families.inspiral import pn_coefficient
from raysearch.families.template import named
from raysearch.physics.constants import SOLAR_MASS, YEAR
from raysearch.physics.newtonian import newtonian_lifetime, strain_amplitude
from raysearch.physics.response import antenna, polarisation_weights, sky_basis
from raysearch.search.tiles import Region
from raysearch.statistic.metric import ANTENNA_METRIC, metric_root
from raysearch.statistic.resident import mean_response

NODES_PER_YEAR, FEWEST_NODES = 12, 12
LOOKUPS = 5  # of the data's weights, for each node
BLUR = 55.0  # the Υ of a typical peak, which sets how well its orientation is known
SPIN_ORBIT = 25.0  # its term in fdot, over π Mc f, for a unit of spin: a fit pays for more

# Orientations, uniform in cos(inclination) and polarisation: a Fibonacci spiral.
_SPIRAL = np.arange(233)
ORIENTATIONS = polarisation_weights(np.arccos((2 * _SPIRAL + 1) / 233 - 1), 2.4 / 4 * _SPIRAL)
# Their mean SNR³, in a detector whose power is 1, shared evenly between the polarisations.
MEAN_CUBE = ((np.abs(ORIENTATIONS) ** 2).mean(axis=1) ** 1.5).mean()


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


class Tracks:
    """Of (n, 9) templates.

    A peak's two complex amplitudes are given as a `direction`: a unit vector in coordinates in
    which noise prefers none.
    """

    def __init__(self, templates: Array, tranches: Tranches) -> None:
        self._p = p = named(templates[:, None])
        self._life = life = newtonian_lifetime(p.chirp_mass, p.f_in)
        stay = life - newtonian_lifetime(p.chirp_mass, tranches.f_max)
        span = np.minimum(np.clip(stay, tranches.length, tranches.duration), 0.9999999 * life)
        nodes = max(round(NODES_PER_YEAR * tranches.duration / YEAR), FEWEST_NODES)
        # Steps shorten towards a merger.
        shares = (np.arange(nodes * LOOKUPS) + 0.5) / (nodes * LOOKUPS)
        root = 1 - (1 - np.sqrt(1 - span / life)) * shares
        t, f = life * (1 - root**2), p.f_in * root**-0.75
        rows = np.minimum(t / tranches.length, len(tranches.gain) - 1).astype(int)
        bins = np.clip(
            f * tranches.length - tranches.first_bin + 0.5, 0, tranches.gain.shape[1] - 3
        )
        gain = tranches.gain[rows, bins.astype(int)].astype(float)
        gain *= strain_amplitude(p.chirp_mass, p.f_in, 1.0)[..., None] / STRAIN_UNIT
        # A step's length falls as `root`, and the squared amplitude rises as its inverse.
        steps = (span / tranches.length / root.sum(axis=1, keepdims=True))[..., None]
        exposure = steps * (gain**2).reshape(len(t), nodes, LOOKUPS, 3).sum(axis=2) + 1e-30

        middle = slice(LOOKUPS // 2, None, LOOKUPS)
        self._times, self._f, self._left = t[:, middle], f[:, middle], root[:, middle] ** 2
        self._step, self._exposure, self._orbits = span / nodes, exposure, tranches.orbits
        positions = tranches.orbits.positions(self._times)
        self._centre = positions.mean(axis=-2)
        response = antenna(self._f, positions, p.longitude, p.latitude)
        y = tranches.mixing.applied(response, self._times, self._f) * np.sqrt(exposure)[..., None]
        basis, self._root = np.linalg.qr(y.reshape(len(t), -1, 2))
        self._basis = basis.reshape(y.shape)
        self._sources = self._root @ ORIENTATIONS.T  # (template, 2, orientation), at 1 Mpc
        self._snr2 = _power(self._sources).sum(axis=1)

    @property
    def reach_cubed(self) -> Array:
        """The mean over orientations of SNR³ at 1 Mpc."""
        return (self._snr2**1.5).mean(axis=1)

    @property
    def reach_cubed_anywhere(self) -> Array:
        """About the same, but over the whole sky too."""
        power = mean_response(self._orbits, self._f)
        return (self._exposure * power).sum(axis=(1, 2)) ** 1.5 * MEAN_CUBE

    @property
    def span(self) -> Array:
        """The seconds in band."""
        return self._step[:, 0] * self._times.shape[1]

    @property
    def own_amplitudes(self) -> Array:
        """(n, 2), of the templates' own orientations. Their norm is the SNR at 1 Mpc."""
        weights = polarisation_weights(self._p.inclination, self._p.polarisation)
        return (self._root * weights).sum(axis=-1)

    def preference(self, direction: Array) -> Array:
        """How much likelier than noise a detectable source is to peak in this direction.

        Most are seen nearly face on, where they are loudest, and are circularly polarised.
        """
        match = _power((direction.conj()[:, None] @ self._sources)[:, 0]) / self._snr2
        kernel = BLUR / 2 * np.exp(BLUR / 2 * (match - 1))
        return (kernel * self._snr2**1.5).mean(axis=1) / self.reach_cubed + 1e-3

    def _signal(self, direction: Array) -> Array:
        """(template, node, channel), of unit norm."""
        return (self._basis * direction[:, None, None]).sum(axis=-1)

    def share_before(self, direction: Array, seconds: Array) -> Array:
        """Of SNR²."""
        early = np.clip((seconds[:, None] - self._times) / self._step + 0.5, 0, 1)
        return (_power(self._signal(direction)).sum(axis=-1) * early).sum(axis=1)

    def _slopes(self, widths: Array, region: Region) -> Array:
        """(template, node, 7): the change of phase over the range of each parameter searched."""
        p, left = self._p, self._left
        turns = 2 * np.pi * p.f_in * self._life

        def by_fdot(k: float) -> Array:
            """For a relative change of fdot that grows as the life left to the power -k."""
            late = 8 / 3 * (left ** (-3 / 8) - 1) - (1 - left ** (5 / 8 - k)) / (5 / 8 - k)
            return turns * 3 / 8 / (1 - k) * late

        pn = np.ptp(pn_coefficient(np.array(region.mass_ratio)))
        cubed = np.pi * SOLAR_MASS * p.chirp_mass * p.f_in
        _, u, v = sky_basis(p.longitude, p.latitude)
        doppler = 2 * np.pi * self._f * np.sqrt(4 * np.pi)
        slopes = [
            *(doppler * (axis * self._centre).sum(axis=-1) for axis in (u, v)),
            widths[:, 1:2] * turns * 8 / 5 * (1 - left ** (5 / 8)),
            widths[:, :1] * 5 / 3 * by_fdot(0),
            pn * cubed ** (2 / 3) * by_fdot(1 / 4),
            SPIN_ORBIT * cubed * by_fdot(3 / 8),
            157 / 24 * widths[:, 2:] * by_fdot(-19 / 24),
        ]
        return np.stack(slopes, axis=-1)

    def stiffness(self, direction: Array, widths: Array, region: Region) -> tuple[Array, Array]:
        """(template, 7): the size of tiles along each axis of the metric of Υ, and e²'s part in each.

        Their `widths` are in ln chirp_mass, ln f_in and e².
        """
        n, slopes = len(direction), self._slopes(widths, region)
        moved = (self._signal(direction)[..., None] * slopes[:, :, None]).reshape(n, -1, 7)
        basis = self._basis.reshape(n, -1, 2)
        moved -= basis @ (basis.conj().transpose(0, 2, 1) @ moved)  # the amplitudes are free
        pattern = np.broadcast_to(np.sqrt(4 * np.pi * ANTENNA_METRIC) * np.eye(2, 7), (n, 2, 7))
        _, sizes, axes = np.linalg.svd(metric_root(moved.real, moved.imag, pattern))
        return sizes, axes[..., -1] ** 2
