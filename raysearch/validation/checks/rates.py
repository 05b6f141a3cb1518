"""Searches of simulated universes: each merger rate and `p_astro` is held against the truth.

A universe is drawn without the search's own counts, as binaries in comoving volume and in time to
merger. Those above SNR 4 go into fresh Gaussian noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from raysearch.conditioning.prepare import model_dataset
from raysearch.families.source import Source
from raysearch.families.template import chirp_of
from raysearch.inference.detection import DETECTION
from raysearch.inference.prior import Prior
from raysearch.inference.scoring import is_same
from raysearch.jobs.local import LocalRunner
from raysearch.jobs.runner import ComputeSettings
from raysearch.physics.constants import YEAR
from raysearch.physics.mass_models import LOG_MASSES, RATIOS, STEP
from raysearch.physics.newtonian import frequency_with_lifetime, newtonian_lifetime
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.population import SPIN, SPIN_WIDTH, model_reach_cubed
from raysearch.physics.redshifted import GWTC5
from raysearch.pipeline.config import BackgroundSettings, Config
from raysearch.pipeline.search import run_search
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import optimal_snr, random_orientation
from raysearch.statistic.signals import inject
from raysearch.validation.check import Call
from raysearch.validation.outcome import Measure, Outcome, count_limits, successes

DURATION, FAINTEST = 2 * YEAR, 4.0
LOUDEST = 2.1  # a source's SNR over the typical one at its distance, at most
BEST_SKY = 1.4  # few places on the sky give more than this times the mean SNR
P_ASTRO_BINS = 0, 0.1, 0.3, 0.5, 0.9, 0.99, 1


def _binaries(rate: float, region: Region, rng: np.random.Generator) -> Iterator[Source]:
    """All that could reach FAINTEST, without their angles and spins."""
    from astropy.cosmology import Planck18

    edges, table = np.append(0, np.geomspace(1e-3, 3, 400)), GWTC5.table() * STEP
    z, volumes = (
        (edges[1:] + edges[:-1]) / 2,
        np.diff(Planck18.comoving_volume(edges).to_value("Gpc3")),
    )
    distance, bands = Planck18.luminosity_distance(z).value, np.geomspace(*region.f_in, 13)
    mergers = rate * volumes * (1 + z) ** (GWTC5.kappa - 1) / YEAR  # per second of our clock
    for at_source, ratios in zip(np.exp(LOG_MASSES), table, strict=True):
        mass = at_source * (1 + z)[:, None]
        masses, edges_f = np.broadcast_arrays(mass, bands)
        reach = np.cbrt(model_reach_cubed(masses, edges_f, DURATION))
        near = LOUDEST * np.maximum(reach[:, 1:], reach[:, :-1]) / distance[:, None] > FAINTEST
        near &= (region.chirp_mass[0] < mass) & (mass < region.chirp_mass[1])
        stays = -np.diff(newtonian_lifetime(mass, bands))
        counts = rng.poisson(near * ratios.sum() * mergers[:, None] * stays)
        for i, j in np.argwhere(counts).repeat(counts[counts > 0], axis=0):
            own = mass[i, 0] * np.exp(STEP * rng.uniform(-0.5, 0.5))
            life = rng.uniform(*newtonian_lifetime(own, bands[[j + 1, j]]))
            ratio = rng.choice(RATIOS, p=ratios / ratios.sum())
            yield Source("", own, frequency_with_lifetime(own, life), ratio, distance=distance[i])


def _universe(
    rate: float, region: Region, rng: np.random.Generator
) -> Iterator[tuple[Source, float]]:
    """Its sources above FAINTEST, each with its SNR."""
    for binary in _binaries(rate, region, rng):
        (spin1, spin2), angles = (
            rng.normal(SPIN, SPIN_WIDTH, 2),
            dict[str, Any](random_orientation(rng)),
        )
        source = replace(
            binary, eccentricity=rng.uniform(0, 0.01), spin1=spin1, spin2=spin2, **angles
        )
        reach = np.cbrt(
            model_reach_cubed(np.array(source.chirp_mass), np.array(source.f_in), DURATION)
        )
        cosine = np.cos(source.inclination)
        typical = reach / source.distance * np.sqrt((1 + 6 * cosine**2 + cosine**4) / 3.2)
        if BEST_SKY * typical < FAINTEST:  # which saves computing its SNR
            continue
        if (snr := optimal_snr(source, DURATION, SangriaNoise(), AnalyticOrbits())) > FAINTEST:
            yield source, snr


def search_universe(region: Region, depth: float, seed: int) -> dict[str, Any]:
    """Its rate is from a third to three times the model's."""
    config = Config(
        seed=seed,
        tiles=region,
        ladder=LadderSettings(depth=depth),
        background=BackgroundSettings(0),
        compute=ComputeSettings(workers=1),
    )
    rng, model = np.random.default_rng(seed), model_dataset(DURATION)
    noise = {length: own.band(0, 0.1).redrawn(rng) for length, own in model.by_length.items()}
    data = replace(model, by_length=noise, noise_free=False)
    rate = Prior(config.population, DURATION).population.rate * 3 ** rng.uniform(-1, 1)
    sources = list(_universe(rate, region, rng))
    for source, snr in sources:
        inject(data.tranches(source.f_in), source, snr)
    results = run_search(config, data, LocalRunner(config.compute), known=())
    tracks = [chirp_of(own["template"]) for own in results.details.values()]
    low, _, high = results.about["rate"]
    return {
        "holds": low <= rate <= high,
        "real": [any(is_same(track, s, DURATION, 0.1) for s, _ in sources) for track in tracks],
        **{key: results.candidates[key] for key in ("p_astro", "detection")},
    }


@dataclass(frozen=True)
class Universes:
    seeds: range
    region: Region
    depth: float

    def calls(self) -> list[Call]:
        return [
            Call(search_universe, self.region, self.depth, seed, cost=45) for seed in self.seeds
        ]

    def judge(self, values: list[dict[str, Any]]) -> Outcome:
        p, real, detection = (
            np.concatenate([v[key] for v in values]) for key in ("p_astro", "real", "detection")
        )
        counts, found, means, variances = (
            np.histogram(p, P_ASTRO_BINS, weights=weights)[0]
            for weights in (None, 1.0 * real, p, p * (1 - p))
        )
        table = [
            ["`p_astro`", *(f"{low} to {high}" for low, high in pairwise(P_ASTRO_BINS))],
            ["Candidates", *counts],
            ["Real", *found.astype(int)],
            [
                "Expected",
                *(f"{mean:.1f} ± {v**0.5:.1f}" for mean, v in zip(means, variances, strict=True)),
            ],
        ]
        expected = np.sum(1 - p[p > 0.5])
        false, most_false = np.sum((p > 0.5) & (real == 0)), count_limits(expected, 0.15)[1]
        most_detections = count_limits(DETECTION * len(values), 0.15)[1]
        measures = [
            successes("The 90% interval holds the rate", [v["holds"] for v in values], 0.9),
            Measure(
                "False candidates with `p_astro` over 0.5",
                false,
                most=most_false,
                shown=f"{false}, where {expected:.1f} are expected",
            ),
            Measure("False detections", np.sum(detection * (real == 0)), most=most_detections),
        ]
        return Outcome(measures, [table])
