"""Sources that merge soon, with posteriors like those from the ground: for tests of the archival search."""

from dataclasses import replace
from typing import Any

import numpy as np

from raysearch.families.source import Source
from raysearch.formats.ground import Ground
from raysearch.physics.constants import YEAR
from raysearch.physics.earth import earth_position, lead
from raysearch.physics.mass_models import RATIOS
from raysearch.physics.newtonian import frequency_with_lifetime
from raysearch.physics.population import GWTC3, SPIN, SPIN_WIDTH, detectable_inclinations
from raysearch.physics.response import sky_angles, sky_basis
from raysearch.simulation.simulate import random_orientation

SAMPLES = 2000
MASS, RATIO, SPIN_ERROR, DISTANCE = 0.02, 0.15, 0.1, 0.2  # standard deviations
AREA = 150.0  # deg², that holds 90%


def draw_source(duration: float, rng: np.random.Generator) -> Source:
    """One of GWTC-3's binaries of a given SNR that merge 2.5 to 12 years after the start."""
    masses = np.exp(rng.uniform(np.log(4), np.log(200), 2000))
    lives = YEAR * 2.5 * (12 / 2.5) ** rng.random(2000)
    f = frequency_with_lifetime(masses, lives)
    weights = GWTC3.expected(masses, f, duration)
    mass, f_in = rng.choice(np.column_stack([masses, f]), p=weights / weights.sum())
    source = Source(
        "",
        mass,
        f_in,
        max(rng.choice(RATIOS, p=GWTC3.mass_ratios(mass)), 0.1),
        rng.uniform(0, 0.01),
    )
    spin1, spin2 = rng.normal(SPIN, SPIN_WIDTH, 2)
    angles: dict[str, Any] = random_orientation(rng) | {
        "inclination": detectable_inclinations(1, rng)[0]
    }
    return replace(source, spin1=spin1, spin2=spin2, **angles)


def seen_from_the_ground(source: Source, start_gps: float, rng: np.random.Generator) -> Ground:
    """The truth lies as far from the middle as a sample does. The inclination is not measured."""
    errors = rng.standard_normal((6, SAMPLES)) - rng.standard_normal((6, 1))
    k, u, v = sky_basis(source.longitude, source.latitude)
    width = np.radians(np.sqrt(AREA / (2 * np.pi * np.log(10))))
    longitude, latitude = sky_angles(width * (np.outer(errors[0], u) + np.outer(errors[1], v)) - k)
    gps = start_gps + source.time_to_merger
    return Ground(
        chirp_mass=source.chirp_mass * np.exp(MASS * errors[2]),
        mass_ratio=0.05 + np.abs(0.95 - np.abs(1 - source.mass_ratio - RATIO * errors[3])),
        spin=source.template[-1] + SPIN_ERROR * errors[4],
        longitude=longitude,
        latitude=latitude,
        inclination=detectable_inclinations(SAMPLES, rng),
        distance=source.distance * np.exp(DISTANCE * errors[5]),
        gps=rng.normal(
            gps - lead(earth_position(gps), source.longitude, source.latitude), 0.01, SAMPLES
        ),
    )
