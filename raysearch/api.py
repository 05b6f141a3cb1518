"""raysearch in a notebook: no Ray, Hydra or MLflow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from raysearch.arrays import Array
from raysearch.data import simulate as simulation
from raysearch.data.catalogue import check_limits, yorsh_catalogue
from raysearch.data.gaps import GapSettings, inject_gaps
from raysearch.data.inputs import DataSettings, load_series
from raysearch.data.prepare import Dataset, NoiseSettings, prepare
from raysearch.data.series import Series
from raysearch.device.backends import Backend, open_device
from raysearch.errors import require
from raysearch.physics.source import COLUMNS, PARAMETERS, Source
from raysearch.search.candidates import find_candidates
from raysearch.search.jobs import Searcher, fit_of
from raysearch.search.ladder import LadderSettings
from raysearch.search.tiles import HEAVIEST, Region
from raysearch.statistic.compiled import FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident

Psd = Literal["estimate", "model"]
GROUP = np.array([5.0, 1e-3])  # templates share a table within this much mass and frequency


def _prepared(series: Series, psd: Psd, duty_cycle: float, seed: int) -> Dataset:
    require(psd in ("estimate", "model"), f"psd = '{psd}' must be 'estimate' or 'model'")
    series = inject_gaps(series, GapSettings(duty_cycle), np.random.default_rng([seed, 1]))
    return prepare(series, NoiseSettings(psd))


def load(
    *paths: str | Path,
    psd: Psd = "estimate",
    duty_cycle: float = 1.0,
    seed: int = 0,
    orbits: str | Path | None = None,
    tdi_generation: float | None = None,
) -> Dataset:
    """An LDC file, or Mojito bricks, ready to search. `seed` places any injected gaps."""
    settings = DataSettings(
        tuple(map(str, paths)),
        orbits=str(orbits) if orbits else None,
        tdi_generation=tdi_generation,
    )
    return _prepared(load_series(settings, 2.0, seed), psd, duty_cycle, seed)


def simulate(
    sources: Sequence[Source] | None = None,
    *,
    days: float = 730.5,
    noise: bool = True,
    psd: Psd = "estimate",
    duty_cycle: float = 1.0,
    seed: int = 0,
) -> Dataset:
    """These sources, by default the Yorsh catalogue, in Sangria noise, ready to search."""
    sources = yorsh_catalogue() if sources is None else sources
    for source in sources:
        check_limits(vars(source), source.name)
    series = simulation.simulate(sources, days, seed, noise=noise)
    return _prepared(series, psd, duty_cycle, seed)


def _checked(templates: ArrayLike, f_max: float) -> Array:
    t = np.array(templates, float, ndmin=2)
    require(
        t.ndim == 2 and t.shape[1] in (8, 9),
        f"templates must have the columns {', '.join(PARAMETERS)}, and optionally spin",
    )
    t = np.pad(t, ((0, 0), (0, 9 - t.shape[1])))
    low = [0.1, 6e-4, 0.02, 0, -7, -np.pi / 2, 0, -7, -1]
    high = [HEAVIEST, f_max, 1, 0.02, 7, np.pi / 2, np.pi, 7, 1]
    for row, column in np.argwhere(~((t >= low) & (t <= high)))[:1]:
        require(
            False,
            f"templates, row {row}: {COLUMNS[column]} = {t[row, column]:g} is not "
            f"{low[column]:g} to {high[column]:g} (solar masses, Hz, radians)",
        )
    return t


def upsilon(
    data: Dataset,
    templates: ArrayLike,
    segments: int = 1,
    *,
    kernel: Literal["fast", "fresnel", "reference"] = "fast",
    backend: Backend = "auto",
) -> Array:
    """Υ of each row of `templates`, whose columns are `PARAMETERS` and optionally a spin.

    `fast` first builds a table, which pays from a few hundred neighbouring templates on.
    """
    require(kernel in ("fast", "fresnel", "reference"), f"there is no kernel '{kernel}'")
    require(segments in range(1, 1001), "segments must be a whole number from 1 to 1000")
    t, device = _checked(templates, data.finest.f_max), open_device(backend)
    cells = np.column_stack([t[:, :2] // GROUP, t[:, 1] < data.settings.split])
    group = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    out, residents = np.empty(len(t)), {}
    for members in (np.flatnonzero(group == g) for g in np.unique(group)):
        own, tranches = t[members], data.tranches(t[members[0], 1])
        if kernel == "reference":
            out[members] = ReferenceStatistic(tranches).upsilon(own, segments)
            continue
        build = Table.of if kernel == "fast" else FresnelStatistic
        try:
            if tranches not in residents:
                residents[tranches] = Resident.of(device, tranches)
            footprint = Footprint.box(own.min(0), own.max(0))
            out[members] = build(residents[tranches], footprint).upsilon(own, segments)
        except MemoryError as error:
            raise device.no_room("the data and these templates' table", error) from None
    return out


def search_tile(
    data: Dataset,
    chirp_mass: tuple[float, float],
    f_in: tuple[float, float],
    *,
    depth: float = 1.0,
    trigger: float = 90.0,
    seed: int = 0,
    backend: Backend = "auto",
) -> list[dict[str, float]]:
    """Search a rectangle blind. Each result holds `upsilon` (Υ₁) and the `PARAMETERS`.

    They are the distinct sources that reach `trigger`, the loudest first, or else the one
    loudest template. No veto is applied.
    """
    region, ladder = Region(chirp_mass, f_in), LadderSettings(depth=depth)
    searcher = Searcher(open_device(backend), data, region, ladder, seed)
    findings = find_candidates(searcher.tile_jobs(), data, trigger, searcher.run)
    loudest = max(map(fit_of, findings.first.values()), key=lambda fit: fit.upsilon)
    return [
        {"upsilon": fit.upsilon, **dict(zip(PARAMETERS, fit.template.tolist(), strict=False))}
        for fit in [candidate.fit for candidate in findings.candidates] or [loudest]
    ]
