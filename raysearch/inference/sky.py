"""Posterior samples as a HEALPix map in equatorial coordinates."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.physics.response import equatorial_direction, sky_angles, sky_basis

FINEST = 1024  # nside: 3.4 arcmin
MOST_PIXELS = 40_000  # on which the density is evaluated
BANDWIDTH = 0.2  # of a kernel, over the spread of the samples
KERNELS = 1500  # samples that the density is built from


@dataclass(frozen=True, eq=False)
class SkyMap:
    nside: int
    pixels: Array  # nested indices, the likeliest first; all others have probability zero
    probability: Array

    def area(self, level: float = 0.9) -> float:
        """Square degrees of the smallest region that holds this probability."""
        from astropy_healpix import HEALPix

        count = np.interp(level, np.r_[0, np.cumsum(self.probability)], range(len(self.pixels) + 1))
        return float(count * HEALPix(self.nside).pixel_area.to_value("deg2"))

    @property
    def peak(self) -> tuple[float, float]:
        """Right ascension and declination in degrees."""
        from astropy_healpix import HEALPix

        ra, dec = HEALPix(self.nside, "nested").healpix_to_lonlat(self.pixels[0])
        return float(ra.deg), float(dec.deg)


def sky_map(longitude: Array, latitude: Array) -> SkyMap:
    """A kernel density estimate, made in an equal-area projection about the samples' mean."""
    from astropy import units
    from astropy_healpix import HEALPix

    directions = equatorial_direction(longitude, latitude)[:KERNELS]
    middle = sky_angles(directions.mean(axis=0))
    away, u, v = sky_basis(*middle)

    def project(points: Array) -> Array:
        return np.stack([points @ u, points @ v]) * np.sqrt(2 / (1 + 1e-12 - points @ away))

    projected = project(directions)
    radius = min(1.5 * np.arccos(np.clip(-directions @ away, -1, 1)).max() + 2e-3, np.pi)
    share = np.sin(radius / 2) ** 2
    nside = min(FINEST, 2 ** int(np.log2(np.sqrt(MOST_PIXELS / (12 * share)))))
    grid = HEALPix(nside, "nested")
    pixels = grid.cone_search_lonlat(*(a * units.rad for a in (*middle, radius)))
    # A narrow posterior can fall between pixel centres, so each kernel is widened by a pixel.
    blur = BANDWIDTH**2 * np.cov(projected) + np.eye(2) * grid.pixel_area.to_value(units.sr) / 6
    root = np.linalg.inv(np.linalg.cholesky(blur))
    centres, at = root @ projected, root @ project(np.stack(grid.healpix_to_xyz(pixels), -1))
    values = np.zeros(len(pixels))
    for centre in centres.T:
        values += np.exp(-0.5 * ((at - centre[:, None]) ** 2).sum(axis=0))
    order = np.argsort(-values, kind="stable")
    return SkyMap(nside, pixels[order], values[order] / values.sum())
