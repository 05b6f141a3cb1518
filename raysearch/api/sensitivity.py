"""How far a search of these data sees."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Literal

from raysearch.api.data import Data, check_data
from raysearch.api.settings import config_for
from raysearch.device.backends import Backend
from raysearch.jobs.journal import memory_journal
from raysearch.jobs.local import LocalRunner
from raysearch.pipeline.inputs import condition
from raysearch.search.tiles import Region
from raysearch.sensitivity.campaign import run_campaign
from raysearch.sensitivity.in_data import RawData
from raysearch.sensitivity.results import Sensitivity


def measure_sensitivity(
    data: Data,
    chirp_mass: tuple[float, float] = Region.chirp_mass,
    f_in: tuple[float, float] = Region.f_in,
    *,
    injections: int = 100,
    snrs: Sequence[float] | None = None,
    into: Literal["noise", "data"] = "noise",
    fap: float = 0.01,
    depth: float = 1.0,
    seed: int | None = None,
    backend: Backend = "auto",
    settings: Mapping[str, Any] | None = None,
) -> Sensitivity:
    """Inject so many random sources at each SNR, and count those that `find_sources` would detect.

    They go `into` fresh noise like that of the data, or into the data themselves before any cleaning.
    One is found if its false-alarm probability for the whole region is at most `fap`.
    """
    check_data(data)
    arguments = {
        "tiles.chirp_mass": chirp_mass,
        "tiles.f_in": f_in,
        "sensitivity.injections": injections,
        "sensitivity.snrs": snrs,
        "sensitivity.into": into,
        "sensitivity.fap": fap,
        "ladder.depth": depth,
        "compute.backend": backend,
    }
    settings = {"sensitivity.swarm": False, **(settings or {})}
    config = config_for(data, seed, arguments, settings, task="sensitivity", name="sensitivity")
    raw = RawData(
        data.series, lambda own, runner: condition(data.config, own, None, runner, data.galaxy_band)
    )
    return run_campaign(
        config,
        data,
        raw if into == "data" else None,
        lambda: nullcontext(LocalRunner(config.compute)),
        memory_journal(),
    )
