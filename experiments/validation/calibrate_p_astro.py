"""Search simulated universes from 3 to 10 mHz, and hold each merger rate against the true one.

    python experiments/validation/calibrate_p_astro.py COUNT FIRST_SEED [DEPTH [MAX_ECCENTRICITY]]

A universe is drawn without the search's own counts: binaries in comoving volume and time to merger,
of which those above SNR 4 go into fresh noise. The searches share their trials, which depend on the
noise model alone. At the end, p_astro is held against the share of candidates that are real.
"""

import sys
from dataclasses import replace

import numpy as np
from astropy.cosmology import Planck18

from raysearch.conditioning.prepare import model_dataset
from raysearch.families.source import Source
from raysearch.families.template import chirp_of
from raysearch.inference.census import Census
from raysearch.inference.prior import Prior
from raysearch.inference.scoring import is_same
from raysearch.jobs.local import LocalRunner
from raysearch.physics.constants import YEAR
from raysearch.physics.mass_models import LOG_MASSES, RATIOS, STEP
from raysearch.physics.newtonian import frequency_with_lifetime, newtonian_lifetime
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.physics.population import SPIN, SPIN_WIDTH, model_reach_cubed
from raysearch.physics.redshifted import GWTC5
from raysearch.pipeline import search, selection
from raysearch.pipeline.config import BackgroundSettings, Config
from raysearch.record.results import rows
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.simulation.simulate import optimal_snr, random_orientation
from raysearch.statistic.signals import inject

REGION, DURATION, FAINTEST = Region(f_in=(0.003, 0.01)), 2 * YEAR, 4.0
LOUDEST = 2.1  # a source's SNR over the typical one at its distance, at most
BINS = 0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1


def binaries(rate, rng):
    """Chirp mass, f_in, mass ratio and distance of all that could reach FAINTEST."""
    edges, table = np.append(0, np.geomspace(1e-3, 3, 400)), GWTC5.table() * STEP
    z, volumes = (
        (edges[1:] + edges[:-1]) / 2,
        np.diff(Planck18.comoving_volume(edges).to_value("Gpc3")),
    )
    distance, bands = Planck18.luminosity_distance(z).value, np.geomspace(*REGION.f_in, 13)
    mergers = rate * volumes * (1 + z) ** (GWTC5.kappa - 1) / YEAR  # per second of our clock
    for at_source, ratios in zip(np.exp(LOG_MASSES), table, strict=True):
        mass = at_source * (1 + z)[:, None]
        reach = np.cbrt(model_reach_cubed(*np.broadcast_arrays(mass, bands), DURATION))
        near = LOUDEST * np.maximum(reach[:, 1:], reach[:, :-1]) / distance[:, None] > FAINTEST
        lives = newtonian_lifetime(mass, bands)
        near &= (REGION.chirp_mass[0] < mass) & (mass < REGION.chirp_mass[1])
        counts = rng.poisson(near * ratios.sum() * mergers[:, None] * -np.diff(lives))
        for i, j in np.argwhere(counts).repeat(counts[counts > 0], axis=0):
            own = mass[i, 0] * np.exp(STEP * rng.uniform(-0.5, 0.5))
            life = rng.uniform(*newtonian_lifetime(own, bands[[j + 1, j]]))
            ratio = rng.choice(RATIOS, p=ratios / ratios.sum())
            yield own, frequency_with_lifetime(own, life), ratio, distance[i]


def universe(rate, rng):
    """Its sources above FAINTEST, each with its SNR."""
    for mass, f, ratio, distance in binaries(rate, rng):
        angles, (spin1, spin2) = random_orientation(rng), rng.normal(SPIN, SPIN_WIDTH, 2)
        e = rng.uniform(0, 0.01)
        source = Source(
            "", mass, f, ratio, e, distance=distance, spin1=spin1, spin2=spin2, **angles
        )
        typical = np.cbrt(model_reach_cubed(np.array(mass), np.array(f), DURATION)) / distance
        cosine = np.cos(source.inclination)
        if 1.4 * typical * np.sqrt((1 + 6 * cosine**2 + cosine**4) / 3.2) < FAINTEST:
            continue  # which saves time: few places on the sky give 1.4 times the mean
        if (snr := optimal_snr(source, DURATION, SangriaNoise(), AnalyticOrbits())) > FAINTEST:
            yield source, snr


def share_trials():
    """Let every search use the recovery that the first one measures."""
    measure, measured = selection.measure_recovery, []

    def once(config: Config, census: Census, run):
        if not measured:
            measured.append(measure(config, census, run))
        return measured[0]

    selection.measure_recovery = once


def search_one(config):
    """Whether the interval holds the rate, and each candidate's p_astro and whether it is real."""
    rng, model = np.random.default_rng(config.seed), model_dataset(DURATION)
    noise = {length: own.band(0, 0.1).redrawn(rng) for length, own in model.by_length.items()}
    data = replace(model, by_length=noise, noise_free=False)
    rate = Prior(config.population, DURATION).population.rate * 3 ** rng.uniform(-1, 1)
    sources = list(universe(rate, rng))
    for source, snr in sources:
        inject(data.tranches(source.f_in), source, snr)
    results = search.run_search(config, data, LocalRunner(config.compute), known=())
    tracks = [chirp_of(own["template"]) for own in results.details.values()]
    real = [any(is_same(track, s, DURATION, 0.1) for s, _ in sources) for track in tracks]
    (low, middle, high), found = results.about["rate"], rows(results.candidates)
    expected = results.about["expected_sources"] * rate / results.about["model_rate"]
    print(
        f"Seed {config.seed}: rate {rate:.1f}, measured {middle:.1f} ({low:.1f} to {high:.1f}); "
        f"{sum(snr > 8 for _, snr in sources)} above SNR 8; listed {sum(real)} of {expected:.1f} expected; "
        f"false detections {sum(c['detection'] and not r for c, r in zip(found, real, strict=True))}",
        flush=True,
    )
    return low <= rate <= high, [(c["p_astro"], r) for c, r in zip(found, real, strict=True)]


def main(count, first, depth=1.0, max_eccentricity=REGION.max_eccentricity):
    region = replace(REGION, max_eccentricity=max_eccentricity)
    share_trials()
    config = Config(
        tiles=region, ladder=LadderSettings(depth=depth), background=BackgroundSettings(0)
    )
    held, listed = zip(
        *(search_one(replace(config, seed=first + n)) for n in range(count)), strict=True
    )
    print(f"The 90% interval holds the rate in {sum(held)} of {count}")
    p, real = np.transpose([row for own in listed for row in own])
    sums = (np.histogram(p, BINS, weights=w)[0] for w in (None, real, p, p * (1 - p)))
    for low, n, found, mean, variance in zip(BINS, *sums, strict=False):
        print(
            f"p_astro from {low}: {found:.0f} of {n} are real, expected {mean:.1f} ± {variance**0.5:.1f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), *map(float, sys.argv[3:]))
