"""Where sources are expected: the population that the odds assume."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from raysearch.common import Array, require
from raysearch.formats.population import read_samples
from raysearch.physics.population import BROAD, LOG_MASSES, counts, gwtc3_masses
from raysearch.search.tiles import Region, Tile

NAMED = ("gwtc3", "flat")
SPACE = Tile(Region.chirp_mass, Region.f_in)
STEP = LOG_MASSES[1]
LOG_F = np.arange(np.log(1e-4), np.log(0.1) + STEP, STEP)
SMOOTHEST = 0.05  # the least width of the kernel over samples, in each logarithm


@dataclass(frozen=True)
class PopulationSettings:
    model: str = "gwtc3"  # or "flat", or a file of samples

    def __post_init__(self) -> None:
        require(self.model != "", "population.model is empty: give gwtc3, flat or a file")


def _smoothed(samples: Array, weight: Array, axes: list[Array]) -> Array:
    """The density of (dimension, sample) at the nodes, with Scott's width."""
    edges = [np.append(axis, axis[-1] + STEP) - STEP / 2 for axis in axes]
    inside = [np.clip(row, axis[0], axis[-1]) for row, axis in zip(samples, axes, strict=True)]
    grid = np.histogramdd(np.transpose(inside), edges, weights=weight)[0] / STEP ** len(axes)
    spread = np.sqrt((samples - (samples @ weight)[:, None]) ** 2 @ weight)
    widths = np.maximum(spread * (weight @ weight) ** (1 / (4 + len(axes))), SMOOTHEST)
    return ndimage.gaussian_filter(grid, widths / STEP)


class Prior:
    """Samples of masses alone are of mergers. With `f_in`, they are of detectable sources."""

    def __init__(self, settings: PopulationSettings, duration: float) -> None:
        self.model, self._total = settings.model, SPACE.sources(duration)
        self._masses, self._detectable = gwtc3_masses(), None
        if self.model not in NAMED:
            require(
                Path(self.model).expanduser().exists(),
                f"population.model = {self.model} is not gwtc3, flat or a file that exists",
            )
            mass, f, weight = read_samples(self.model)
            if f is None:
                self._masses = _smoothed(np.log([mass]), weight, [LOG_MASSES])
            else:
                self._detectable = _smoothed(np.log([mass, f]), weight, [LOG_MASSES, LOG_F])
        self._flat = self._total / np.prod(SPACE.widths)

    def sources(self, chirp_mass: Array, f: Array, reach_cubed: Array) -> Array:
        """Those above SNR 8, per unit of ln chirp_mass and ln f_in, by the model alone."""
        if self.model == "flat":
            return np.full_like(f, self._flat)
        if self._detectable is None:
            return counts(self._masses, chirp_mass, f, reach_cubed)
        nodes = np.log(chirp_mass) / STEP, (np.log(f) - LOG_F[0]) / STEP
        return self._total * ndimage.map_coordinates(self._detectable, nodes, order=1)

    def mixed(self, chirp_mass: Array, f: Array, reach_cubed: Array) -> Array:
        """The same with the broad component."""
        return (1 - BROAD) * self.sources(chirp_mass, f, reach_cubed) + BROAD * self._flat
