"""Blind searches, and the archival one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from raysearch.api.data import Data, check_data
from raysearch.api.results import Results
from raysearch.api.settings import config_for
from raysearch.common.quantities import plain
from raysearch.device.backends import Backend, open_device
from raysearch.families.template import COLUMNS
from raysearch.jobs.local import LocalRunner
from raysearch.pipeline.archive import read_events, run_archive
from raysearch.pipeline.config import parse
from raysearch.pipeline.search import run_search
from raysearch.rivals.candidate import Selection
from raysearch.rivals.candidates import find_candidates
from raysearch.search.jobs import tile_jobs
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.tiles import Region


def find_sources(
    data: Data,
    chirp_mass: tuple[float, float] = Region.chirp_mass,
    f_in: tuple[float, float] = Region.f_in,
    *,
    realisations: int = 300,
    posterior: bool = False,
    depth: float = 1.0,
    trigger: float | None = None,
    seed: int | None = None,
    backend: Backend = "auto",
    settings: Mapping[str, Any] | None = None,
) -> Results:
    """The command line's search, in this process: vetoes, backgrounds and posteriors too.

    `settings` holds further config keys, such as {"posterior.steps": 2000}. The seed is by default
    that of the data.
    """
    check_data(data)
    arguments = {
        "tiles.chirp_mass": chirp_mass,
        "tiles.f_in": f_in,
        "background.realisations": realisations,
        "background.trigger": trigger,
        "posterior.enabled": posterior,
        "ladder.depth": depth,
        "compute.backend": backend,
    }
    config = config_for(data, seed, arguments, settings)
    return Results(**vars(run_search(config, data, LocalRunner(config.compute), known=data.known)))


def find_events(
    data: Data,
    events: str | Path | Sequence[str | Path],
    start_gps: float,
    *,
    posterior: bool = True,
    depth: float = 1.0,
    seed: int | None = None,
    backend: Backend = "auto",
    settings: Mapping[str, Any] | None = None,
) -> Results:
    """Look for mergers that were seen from the ground, given as posterior files or a folder of them.

    `start_gps` is the GPS time of the first sample. The rest is as in `find_sources`.
    """
    check_data(data)
    paths = events if isinstance(events, list | tuple) else [events]
    arguments = {
        "archival.events": [str(path) for path in paths],
        "archival.start_gps": getattr(start_gps, "gps", start_gps),  # of an Astropy time
        "posterior.enabled": posterior,
        "ladder.depth": depth,
        "compute.backend": backend,
    }
    config = config_for(data, seed, arguments, settings, task="archival", name="archival")
    runner = LocalRunner(config.compute)
    return Results(**vars(run_archive(config, read_events(config), data, runner)))


def search_tile(
    data: Data,
    chirp_mass: tuple[float, float],
    f_in: tuple[float, float],
    *,
    depth: float = 1.0,
    trigger: float = 90.0,
    seed: int = 0,
    backend: Backend = "auto",
) -> list[dict[str, float]]:
    """Search a rectangle blind. Each result holds `upsilon` (Υ₁), the `PARAMETERS` and `spin`.

    They are the distinct sources that reach `trigger`, the loudest first, or else the one
    loudest template. No veto is applied.
    """
    check_data(data)
    tiles = {
        "chirp_mass": plain(chirp_mass, "solMass", "chirp_mass"),
        "f_in": plain(f_in, "Hz", "f_in"),
    }
    config = parse({"tiles": tiles, "ladder": {"depth": depth}})
    searcher = Searcher(open_device(backend), data, config.tiles, config.ladder, seed)
    jobs, selection = tile_jobs(searcher), Selection(trigger, trigger, has_rivals=False)
    findings = find_candidates(jobs, data, selection, searcher.run)
    fits = [fit_of(findings.first[job.key]) for job in jobs]
    loudest = fits[selection.order(fits, [job.planned.tile for job in jobs])[0][0]]
    return [
        {"upsilon": fit.upsilon, **dict(zip(COLUMNS, fit.template.tolist(), strict=True))}
        for fit in [candidate.fit for candidate in findings.candidates] or [loudest]
    ]
