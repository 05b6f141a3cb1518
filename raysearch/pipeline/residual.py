"""The data of a finished search, less what it found."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from raysearch.common import Array, DataError, OutputError, log
from raysearch.formats.decimation import CADENCE
from raysearch.formats.files import recorded_in
from raysearch.formats.rewrite import OBSERVED, write_less
from raysearch.formats.series import Series
from raysearch.physics.orbits import arm_lengths
from raysearch.pipeline.config import Config, DataSettings, parse
from raysearch.pipeline.inputs import load_series, with_gaps
from raysearch.record.files import replacing
from raysearch.record.results import Results
from raysearch.record.waves import require_searched
from raysearch.simulation.waves import Recorder, Wave


def config_of(results: Results, paths: Sequence[str]) -> Config:
    """The search's own, with the data at these `paths` if there are any."""
    config = parse(results.config)
    if paths:
        orbits, generation = config.data.orbits, config.data.tdi_generation
        own = DataSettings(tuple(paths), None, orbits, generation, config.data.first_days)
        return replace(config, data=own)
    if config.data.path == "<arrays>" or config.data.catalogue == "<sources>":
        raise DataError("these results are of data made in Python: give a file of them with --data")
    return config


def less(series: Series, generation: float, waves: Sequence[Wave]) -> Array:
    """A, E and any T of the series less the waves, with NaN in the gaps."""
    aet = series.samples()
    Recorder.of(series, generation).add(aet, [wave._replace(strain=-wave.strain) for wave in waves])
    return aet if series.has_t else aet[:2]


def searched_series(results: Results, config: Config) -> Series:
    """With the gaps that the search added."""
    series = load_series(config.data, config.noise.foreground_years, config.seed)
    require_searched(results, series.start, series.duration, series.dt)
    return with_gaps(config, series)


def _write_simulated(series: Series, aet: Array, path: Path) -> None:
    """A simulation has no file whose layout could be kept, and gets that of the LDC."""
    t = series.start + series.dt * np.arange(aet.shape[1])
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file[OBSERVED] = np.rec.fromarrays([t, *aet], dtype=[(name, "f8") for name in "tAET"])


def write_residual(results: Results, config: Config, waves: Sequence[Wave], path: Path) -> None:
    """In the layout, the units and the cadence of the search's file."""
    generation = results.about.get("tdi_generation", 2)  # it is absent only where no wave is known
    if path.exists():
        raise OutputError(f"{path} exists: choose another name for the residual")
    if not (paths := config.data.paths):
        series = searched_series(results, config)
        _write_simulated(series, less(series, generation, waves), path)
        return
    with recorded_in(paths, config.data.orbits) as (recording, orbits, _), replacing(path) as draft:
        grid, span = recording.grid, results.about["duration"]
        whole = grid.size * grid.dt
        require_searched(
            results, grid.start, span if config.data.first_days else whole, max(grid.dt, CADENCE)
        )
        searched = grid.size
        if config.data.first_days:
            searched = round(span / grid.dt)
            log.warning("Only the %g days that were searched are changed", config.data.first_days)
        recorder = Recorder(orbits, grid.dt, generation, float(arm_lengths(orbits, span).mean()))

        def signals(count: int, first: int) -> Array:
            aet = np.zeros((3, count))
            recorder.add(aet[:, : max(searched - first, 0)], waves, first)
            return aet

        write_less(recording, Path(paths[0]).expanduser(), draft, signals)
