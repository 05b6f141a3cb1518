"""Write an LDC catalogue of the population's sources from 100 to 300 M☉, all at SNR 11 in two years.

python experiments/validation/make_heavy.py heavy.csv COUNT SEED
"""

import sys
from pathlib import Path

from raysearch.conditioning.prepare import model_dataset
from raysearch.formats.catalogue import read_catalogue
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

REGION, SNR, DURATION = Region((100, 300), max_eccentricity=0.01), 11.0, 2 * YEAR


def row_of(source, name):
    heavier = heavier_mass(source.chirp_mass, source.mass_ratio)
    return {
        "Name": name,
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


path, count, seed = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
model = model_dataset(DURATION)
tiles = make_plan(REGION, LadderSettings(), model).tiles
injections = Injections(
    Census(tiles, model, REGION, Prior(PopulationSettings(), DURATION)), (0, 0), REGION.f_in, 0.9
)
rows = [
    row_of(injections.draw(seed, SNR, n, uniform=False).source, f"heavy{n}") for n in range(count)
]
write_csv(path, rows[0], map(dict.values, rows))
# The LDC's polarisation is not ours, so the distances are set from the catalogue as it is read.
for row, source in zip(rows, read_catalogue(path).sources, strict=True):
    row["Distance"] *= optimal_snr(source, DURATION, SangriaNoise(), AnalyticOrbits()) / SNR
write_csv(path, rows[0], map(dict.values, rows))
