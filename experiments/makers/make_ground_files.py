"""Write the same 40 samples as bilby, PESummary and PyCBC do, for tests/data/ground/.

uv run --no-project --with bilby,pesummary,pycbc,six experiments/makers/make_ground_files.py folder
"""

import sys
from pathlib import Path

import bilby
import numpy as np
import pandas
from pesummary.io import write
from pesummary.utils.samples_dict import MultiAnalysisSamplesDict
from pycbc import conversions, cosmology
from pycbc.inference.io import loadfile


def main(folder: str) -> None:
    rng = np.random.default_rng(0)
    ranges = {"mass_1": (35, 39), "mass_2": (28, 32), "spin_1z": (0, 0.4), "spin_2z": (-0.3, 0.1)}
    ranges |= {"ra": (4, 4.2), "dec": (-0.5, -0.4), "theta_jn": (2.3, 2.9)}
    ranges |= {"luminosity_distance": (300, 500), "geocent_time": (1.9e9, 1.9e9 + 0.02)}
    s = pandas.DataFrame({name: rng.uniform(*limits, 40) for name, limits in ranges.items()})
    Path(folder).mkdir(parents=True, exist_ok=True)
    s.to_csv(f"{folder}/plain.csv", index=False)

    aligned = s.rename(columns={"spin_1z": "chi_1", "spin_2z": "chi_2"})
    aligned["chirp_mass"] = bilby.gw.conversion.component_masses_to_chirp_mass(s.mass_1, s.mass_2)
    aligned["mass_ratio"] = aligned.pop("mass_2") / aligned.pop("mass_1")
    priors = bilby.prior.PriorDict(
        {k: bilby.prior.Uniform(v.min(), v.max()) for k, v in aligned.items()}
    )
    result = bilby.result.Result(
        "bilby", folder, "made up", list(aligned), [], [], priors, posterior=aligned
    )
    result.nested_samples, result.outdir = 1.01 * aligned, "."
    for extension in ("hdf5", "json"):
        result.save_to_file(f"bilby.{extension}", outdir=folder, extension=extension)

    at_source, z = (
        s.copy(),
        bilby.gw.conversion.luminosity_distance_to_redshift(s.luminosity_distance),
    )
    for name in ("mass_1", "mass_2"):
        at_source[f"{name}_source"] = at_source.pop(name) / (1 + z)
    analyses = {"C01:IMRPhenomXPHM": 1.01 * at_source, "C01:Mixed": at_source}
    both = MultiAnalysisSamplesDict({k: v.to_dict("list") for k, v in analyses.items()})
    for name, hdf5 in (("pesummary.h5", True), ("pesummary.json", False)):
        options = {"file_format": "pesummary", "hdf5": hdf5, "outdir": folder, "filename": name}
        write(both, package_information={"manager": ["none"]}, history={"creator": ""}, **options)

    z = cosmology.redshift(s.luminosity_distance.to_numpy())
    columns = {"srcmchirp": conversions.mchirp_from_mass1_mass2(s.mass_1, s.mass_2) / (1 + z)}
    columns |= {"q": s.mass_1 / s.mass_2, "spin1z": s.spin_1z, "spin2z": s.spin_2z, "ra": s.ra}
    columns |= {"dec": s.dec, "inclination": s.theta_jn, "distance": s.luminosity_distance}
    columns |= {"delta_tc": s.geocent_time - 1.9e9}
    with loadfile(f"{folder}/pycbc.hdf", "w", filetype="posterior_file") as file:
        file.write_samples({name: np.asarray(values) for name, values in columns.items()})
        file.write_kwargs_to_attrs(
            file.attrs, static_params={"trigger_time": 1.9e9, "approximant": "IMRPhenomD"}
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
