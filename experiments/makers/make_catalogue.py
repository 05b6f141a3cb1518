"""Write a catalogue for make_dataset.py: Yorsh's eight binaries, or heavy ones of the population."""

import argparse
from dataclasses import replace
from pathlib import Path

from raysearch.conditioning.prepare import model_dataset
from raysearch.formats.catalogue import read_catalogue, yorsh_catalogue
from raysearch.inference.census import Census
from raysearch.inference.prior import PopulationSettings, Prior
from raysearch.physics.constants import YEAR
from raysearch.physics.masses import heavier_mass
from raysearch.physics.noise import SangriaNoise
from raysearch.physics.orbits import AnalyticOrbits
from raysearch.record.files import write_csv
from raysearch.search.plan import make_plan
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region
from raysearch.sensitivity.injections import Injections
from raysearch.simulation.simulate import optimal_snr

HEAVY, SNR, DURATION = Region((100, 300), max_eccentricity=0.01), 11.0, 2 * YEAR


def row_of(source):
    heavier = heavier_mass(source.chirp_mass, source.mass_ratio)
    return {
        "Name": source.name,
        "EclipticLatitude": source.latitude,
        "EclipticLongitude": source.longitude,
        "Mass1": heavier,
        "Mass2": heavier * source.mass_ratio,
        "Spin1": source.spin1,
        "Spin2": source.spin2,
        "Inclination": source.inclination,
        "InitialFrequency": source.f_in,
        "InitialPhase": source.phase,
        "Polarization": source.polarisation,
        "Redshift": 0,
        "Distance": source.distance,
        "ObservationDuration": DURATION,
        "Cadence": 5,
    }


def write(path, sources):
    rows = [row_of(source) for source in sources]
    write_csv(path, rows[0], map(dict.values, rows))


def write_heavy(path, count, seed):
    """Binaries from 100 to 300 M☉, all at SNR 11 in two years."""
    model = model_dataset(DURATION)
    tiles = make_plan(HEAVY, LadderSettings(), model).tiles
    census = Census(tiles, model, HEAVY, Prior(PopulationSettings(), DURATION))
    injections = Injections(census, (0, 0), HEAVY.f_in, 0.9)
    sources = [
        replace(injections.draw(seed, SNR, n, uniform=False).source, name=f"heavy{n}")
        for n in range(count)
    ]
    # The LDC's polarisation is not ours, so the distances are set from the catalogue as it is read.
    write(path, sources)
    snrs = [
        optimal_snr(source, DURATION, SangriaNoise(), AnalyticOrbits())
        for source in read_catalogue(path).sources
    ]
    write(
        path,
        [replace(s, distance=s.distance * snr / SNR) for s, snr in zip(sources, snrs, strict=True)],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--louder", type=float, default=1, help="times Yorsh's amplitudes")
    parser.add_argument("--heavy", type=int, help="this many heavy binaries, in place of Yorsh's")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.heavy:
        write_heavy(args.output, args.heavy, args.seed)
    else:
        write(
            args.output, [replace(s, distance=s.distance / args.louder) for s in yorsh_catalogue()]
        )


if __name__ == "__main__":
    main()
