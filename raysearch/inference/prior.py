"""Where sources are expected: the population that the odds assume."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from raysearch.common import Array, Real, log, require
from raysearch.formats.population import read_samples
from raysearch.physics.mass_models import LOG_MASSES, STEP
from raysearch.physics.population import BROAD, GWTC3, Population
from raysearch.physics.redshifted import GWTC5
from raysearch.search.tiles import PAPER_MASSES, Region, Tile

NAMED = ("gwtc5", "gwtc3", "flat")
SPACE, PAPER_SPACE = Tile(Region.chirp_mass, Region.f_in), Tile(PAPER_MASSES, Region.f_in)
LOG_F = np.arange(np.log(1e-4), np.log(0.1) + STEP, STEP)
SMOOTHEST = 0.05  # the least width of the kernel over samples, in each logarithm


@dataclass(frozen=True)
class PopulationSettings:
    model: str = "gwtc5"  # or "gwtc3", "flat", or a file of samples

    def __post_init__(self) -> None:
        require(self.model != "", "population.model is empty: give gwtc5, gwtc3, flat or a file")


def _smoothed(samples: Array, weight: Array, axes: list[Array]) -> Array:
    """The density of (dimension, sample) at the nodes, with Scott's width."""
    edges = [np.append(axis, axis[-1] + STEP) - STEP / 2 for axis in axes]
    inside = [np.clip(row, axis[0], axis[-1]) for row, axis in zip(samples, axes, strict=True)]
    grid = np.histogramdd(np.transpose(inside), edges, weights=weight)[0] / STEP ** len(axes)
    spread = np.sqrt((samples - (samples @ weight)[:, None]) ** 2 @ weight)
    widths = np.maximum(spread * (weight @ weight) ** (1 / (4 + len(axes))), SMOOTHEST)
    return ndimage.gaussian_filter(grid, widths / STEP)


def _with_masses(density: Array) -> Population:
    """GWTC-3 with these chirp masses. Its mass ratios stay as they are."""
    ratios = GWTC3.table() + 1e-30
    table = density[:, None] * ratios / ratios.sum(axis=1, keepdims=True)
    return Population(GWTC3.rate, lambda: table)


class Prior:
    """Samples of masses alone are of mergers. With `f_in`, they are of detectable sources."""

    def __init__(self, settings: PopulationSettings, duration: float) -> None:
        self.model, self._detectable, self.notes = settings.model, None, list[str]()
        self.population, space = (GWTC5, SPACE) if self.model == "gwtc5" else (GWTC3, PAPER_SPACE)
        self._total = space.sources(duration, self.population)
        self._flat = self._total / np.prod(space.widths)
        if self.model not in NAMED:
            require(
                Path(self.model).expanduser().exists(),
                f"population.model = {self.model} is not gwtc5, gwtc3, flat or a file that exists",
            )
            (mass, f, weight), self.notes = read_samples(self.model)
            for note in self.notes:
                log.warning("%s", note)
            if f is None:
                self.population = _with_masses(_smoothed(np.log([mass]), weight, [LOG_MASSES]))
            else:
                self._detectable = _smoothed(np.log([mass, f]), weight, [LOG_MASSES, LOG_F])

    @property
    def is_of_mergers(self) -> bool:
        """Whether `population` is the model. The others say only what LISA detects, and have no rate."""
        return self.model != "flat" and self._detectable is None

    def sources(
        self, chirp_mass: Array, f: Array, reach_cubed: Array, snr: Real | None = None
    ) -> Array:
        """Those above SNR 8, per unit of ln chirp_mass and ln f_in, by the model alone.

        With an `snr`, it is `Population.counts_at` that.
        """
        if self.model == "flat":
            return np.full_like(f, self._flat)
        if self._detectable is not None:
            nodes = np.log(chirp_mass) / STEP, (np.log(f) - LOG_F[0]) / STEP
            return self._total * ndimage.map_coordinates(self._detectable, nodes, order=1)
        if snr is None:
            return np.asarray(self.population.counts(chirp_mass, f, reach_cubed))
        return np.asarray(self.population.counts_at(chirp_mass, f, reach_cubed, snr))

    def mixed(
        self, chirp_mass: Array, f: Array, reach_cubed: Array, snr: Real | None = None
    ) -> Array:
        """The same with the broad component."""
        return (1 - BROAD) * self.sources(chirp_mass, f, reach_cubed, snr) + BROAD * self._flat
