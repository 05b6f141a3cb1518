"""Υ of a user's own templates."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from raysearch.api.data import Data, check_data
from raysearch.common import Array, ConfigError, require
from raysearch.common.quantities import plain
from raysearch.device.backends import Backend, open_device
from raysearch.families.source import UNITS
from raysearch.families.template import COLUMNS, PARAMETERS, named
from raysearch.search.tiles import HEAVIEST, WHOLE
from raysearch.statistic.compiled import FresnelStatistic, Table
from raysearch.statistic.footprint import Footprint
from raysearch.statistic.reference import ReferenceStatistic
from raysearch.statistic.resident import Resident

MASS_STEP, F_STEP = 5.0, 1e-3  # templates share a table within this much
WORTH_BLOCKS = 2000  # templates that share a table: from so many on, blocks repay their making


def _numbers(templates: Any) -> Array:
    """The cells of a list may be quantities."""

    try:
        if isinstance(templates, list | tuple):
            is_one = np.isscalar(templates[0]) or getattr(templates[0], "shape", None) == ()
            rows = [templates] if is_one else templates
            keys = (*COLUMNS, *[""] * max(map(len, rows)))
            templates = [
                [plain(x, UNITS.get(k, ""), k) for k, x in zip(keys, row, strict=False)]
                for row in rows
            ]
        return np.array(templates, float, ndmin=2)
    except (ValueError, TypeError, IndexError) as error:
        raise ConfigError(f"templates must be rows of numbers: {error}") from error


def _checked(templates: ArrayLike, f_max: float) -> Array:
    t = _numbers(templates)
    require(
        t.ndim == 2 and t.shape[1] in (8, 9),
        f"templates must have the columns {', '.join(PARAMETERS)}, and optionally spin",
    )
    t = np.pad(t, ((0, 0), (0, 9 - t.shape[1])))
    low = [0.1, 6e-4, 0.02, 0, -7, -np.pi / 2, 0, -7, -1]
    high = [HEAVIEST, f_max, 1, WHOLE.most_in_templates, 7, np.pi / 2, np.pi, 7, 1]
    for row, column in np.argwhere(~((t >= low) & (t <= high)))[:1]:
        require(
            False,
            f"templates, row {row}: {COLUMNS[column]} = {t[row, column]:g} is not "
            f"{low[column]:g} to {high[column]:g} (solar masses, Hz, radians)",
        )
    return t


def upsilon(
    data: Data,
    templates: ArrayLike,
    segments: int = 1,
    *,
    kernel: Literal["fast", "fresnel", "reference"] = "fast",
    backend: Backend = "auto",
) -> Array:
    """Υ of each row of `templates`, whose columns are `PARAMETERS` and optionally a spin.

    `fast` first builds a table, which pays from a few hundred neighbouring templates on.
    """
    check_data(data)
    require(kernel in ("fast", "fresnel", "reference"), f"there is no kernel '{kernel}'")
    require(segments in range(1, 1001), "segments must be a whole number from 1 to 1000")
    t, device = _checked(templates, data.finest.f_max), open_device(backend)
    p = named(t)
    cells = np.c_[p.chirp_mass // MASS_STEP, p.f_in // F_STEP, p.f_in < data.settings.split]
    group = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    out, residents = np.empty(len(t)), {}
    for members in (np.flatnonzero(group == g) for g in np.unique(group)):
        own, tranches = t[members], data.tranches(p.f_in[members[0]])
        if kernel == "reference":
            out[members] = ReferenceStatistic(tranches).upsilon(own, segments)
            continue
        table = Table.with_blocks if len(own) >= WORTH_BLOCKS else Table.of
        build = table if kernel == "fast" else FresnelStatistic
        try:
            if tranches not in residents:
                residents[tranches] = Resident.of(device, tranches)
            statistic = build(residents[tranches], Footprint.enclosing(own))
            out[members] = statistic.upsilon(own, segments)
        except MemoryError as error:
            raise device.no_room("the data and these templates' table", error) from None
    return out
