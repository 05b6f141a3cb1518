"""Whether random templates give the χ² that every false-alarm probability assumes.

In the whitened noise, Υ₁ of a template drawn blind has two degrees of freedom. Its level and its
tail are tested, each in a way that a few loud sources do not upset.
"""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.common.threads import in_threads
from raysearch.conditioning.prepare import Dataset
from raysearch.conditioning.tranches import Tranches
from raysearch.conditioning.whitening import ANTI_ALIAS
from raysearch.device.cpu import CpuDevice
from raysearch.families.template import Template, named
from raysearch.statistic.compiled import quickest_for
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.resident import Resident

BANDS = 0.01 * 2 ** (np.arange(-8, 7) / 2)  # Hz, of f_in: 0.6 to 80 mHz
MASSES = (5.0, 100.0)
IN_A_BAND = 1200  # templates
NEAR = 0.2, 0.1, 1e-3  # in chirp mass and in f_in, as shares; and in Hz at most

CLIP = 6.0  # the level is the mean of Υ₁ cut off here, at its 95th percentile
SCATTER = 0.88  # of one such value, over that mean
SIGMAS = 4.5
ALLOWED = (-0.2, 0.04)  # in its logarithm. Notches take noise away, which is the safe side
TAIL = 13.8  # that one template in a thousand should pass
SOURCES = 50  # independent templates that may pass it because of sources


class Sample(NamedTuple):
    upsilon: Array  # of the templates that have data
    modes: float  # the independent values that their band holds

    @property
    def fits(self) -> bool:
        if not (n := len(self.upsilon)):
            return True
        level = np.log(np.minimum(self.upsilon, CLIP).mean() / (-2 * np.expm1(-CLIP / 2)))
        chance = SIGMAS * SCATTER * np.sqrt(1 / n + 1 / self.modes)
        tail = (self.upsilon > TAIL).mean() - 15 / n - SOURCES / self.modes
        return bool(ALLOWED[0] - chance < level < ALLOWED[1] + chance and tail < 0.003)


def describe(upsilon: Array) -> str:
    return (
        f"a median Υ₁ of {np.median(upsilon):.3g}, and {np.mean(upsilon > TAIL):.1%} above {TAIL}, "
        f"where noise gives {2 * np.log(2):.3g} and 0.1%"
    )


def _sample(
    resident: Resident,
    masses: tuple[float, float],
    f_in: tuple[float, float],
    count: int,
    seconds: float,
) -> Sample:
    rng = np.random.default_rng(0)
    drawn = Template(
        chirp_mass=masses[0] * (masses[1] / masses[0]) ** rng.random(count),
        f_in=rng.uniform(*f_in, count),
        mass_ratio=1.0,
        eccentricity=0.0,
        longitude=rng.uniform(0, 2 * np.pi, count),
        latitude=np.arcsin(rng.uniform(-1, 1, count)),
        inclination=np.arccos(rng.uniform(-1, 1, count)),
        polarisation=rng.uniform(0, np.pi, count),
        spin=0.0,
    )
    templates = np.stack(np.broadcast_arrays(*drawn), axis=1)
    statistic = quickest_for(count, resident, Footprint.box(templates.min(0), templates.max(0)))
    upsilon = statistic.upsilon(templates, 1).astype(float)
    return Sample(upsilon[upsilon != 0], seconds * (f_in[1] - f_in[0]))


def check_bands(dataset: Dataset) -> list[str]:
    """A note for each stretch of the band that fails."""
    if dataset.noise_free:
        return []
    residents = {each: Resident.of(CpuDevice(), each) for each in dataset.by_length.values()}
    seconds = dataset.duration * dataset.duty_cycle
    tested = [b for b in pairwise(BANDS) if b[1] <= 1.001 * ANTI_ALIAS * dataset.finest.f_max]

    def sample(band: tuple[float, float]) -> Sample:
        return _sample(residents[dataset.tranches(band[0])], MASSES, band, IN_A_BAND, seconds)

    samples = dict(zip(tested, in_threads(sample, tested, most=len(BANDS)), strict=True))
    notes = []
    for fits, group in groupby(samples, lambda band: samples[band].fits):
        if not fits:
            bands = list(group)
            values = np.concatenate([samples[band].upsilon for band in bands])
            notes.append(
                f"The whitened noise fails the χ² check from {1e3 * bands[0][0]:.2g} to "
                f"{1e3 * bands[-1][1]:.2g} mHz: random templates give {describe(values)}. Expect "
                "false candidates or lost sources there."
            )
    return notes


def check_near(template: Array, tranches: Tranches, seconds: float, count: int) -> str | None:
    """What so many of the template's neighbours give, if they fail.

    It must have been subtracted from the tranches, which hold `seconds` of data.
    """
    p = named(template)
    masses = (1 - NEAR[0]) * p.chirp_mass, (1 + NEAR[0]) * p.chirp_mass
    reach = min(NEAR[1] * p.f_in, NEAR[2])
    f_in = p.f_in - reach, min(p.f_in + reach, tranches.f_max)
    sample = _sample(Resident.of(CpuDevice(), tranches), masses, f_in, count, seconds)
    return None if sample.fits else f"random templates near it give {describe(sample.upsilon)}"
