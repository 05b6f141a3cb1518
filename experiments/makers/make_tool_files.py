"""Write small tables and data files with the tools that users have, for tests/data/tools.

    uv run --no-project --with pandas,tables,pyarrow,legwork,popsummary,mojito-processor \
        experiments/makers/make_tool_files.py FOLDER

It uses none of raysearch. The populations all hold the binaries of binaries.csv.
"""

import sys
from pathlib import Path

import legwork
import numpy as np
import pandas
import popsummary
from astropy import units
from MojitoProcessor.io.write import write
from MojitoProcessor.process.sigprocess import process_pipeline

folder, rng = Path(sys.argv[1]), np.random.default_rng(29)
folder.mkdir(parents=True, exist_ok=True)
m1, q, f_orb = rng.uniform(20, 45, 12), rng.uniform(0.6, 1, 12), rng.uniform(0.002, 0.005, 12)
binaries = pandas.DataFrame({"mass_1": m1, "mass_2": q * m1})
binaries.assign(f_orb=f_orb).to_csv(folder / "binaries.csv", index=False)

labelled = binaries.assign(channel="field", number=np.arange(12))
labelled.to_hdf(folder / "pandas_fixed.h5", key="samples")
labelled.to_hdf(
    folder / "pandas_table.h5", key="samples", format="table", data_columns=["mass_2"], complevel=9
)
labelled.to_feather(folder / "pandas.feather")
labelled.to_parquet(folder / "pandas.parquet")

result = popsummary.PopulationResult(
    str(folder / "popsummary.h5"),
    hyperparameters=["alpha"],
    event_parameters=["mass_1", "mass_ratio"],
)
result.set_hyperparameter_samples(rng.normal(size=(3, 1)))
result.set_fair_population_draws(np.c_[m1, q].reshape(4, 3, 2))

legwork.source.Source(
    m_1=m1 * units.Msun, m_2=q * m1 * units.Msun, ecc=0 * q, dist=np.full(12, 100) * units.Mpc,
    f_orb=1e3 * f_orb * units.mHz, weights=np.arange(1.0, 13), interpolate_g=False, interpolate_sc=False,
).save(str(folder / "legwork.h5"))  # fmt: skip

# Six hours of a wave at 10 mHz, in three windowed segments, on orbits that are not the analytic ones.
START, LASER, AU = 97729089.0, 2.816e14, 1.495978707e11
t, days = START + np.arange(0, 21600, 2.5), START + 86400.0 * np.arange(-3, 4)
turn, b, e = 2 * np.pi * days[:, None] / 31558149.76 + 2, 2 * np.pi * np.arange(3) / 3, 0.004824
x = np.cos(turn) + e / 2 * (np.cos(2 * turn - b) - 3 * np.cos(b))
y = np.sin(turn) + e / 2 * (np.sin(2 * turn - b) - 3 * np.sin(b))
raw = {
    "tdis": {
        c: LASER * 1e-21 * np.sin(2 * np.pi * 0.01 * (t - START) + i) for i, c in enumerate("XYZ")
    },
    "fs": 0.4,
    "t_tdi": t,
    "metadata": {"laser_frequency": LASER},
    "orbits": AU * np.stack([x, y, -np.sqrt(3) * e * np.cos(turn - b)], axis=-1),
    "orbit_times": days,
}
steps = {
    "filter_kwargs": {"highpass_cutoff": 1e-4},
    "downsample_kwargs": {"target_fs": 0.1},
    "truncate_kwargs": {"days": 1 / 12},
    "window_kwargs": {"window": "tukey", "alpha": 0.1},
}
write(folder / "mojito_processor.h5", process_pipeline(raw, **steps), raw, **steps)
