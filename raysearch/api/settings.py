"""From the arguments of a public function to a whole config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raysearch.api.data import Data
from raysearch.common import require
from raysearch.common.quantities import plain
from raysearch.pipeline.config import Config, parse

# The keys that `settings` can hold.
GROUPS = (
    "tiles",
    "ladder",
    "calibration",
    "population",
    "posterior",
    "follow",
    "archival",
    "sensitivity",
)
# Those that a quantity is converted to.
UNITS = {
    **dict.fromkeys(("tiles.chirp_mass", "tiles.chirp_mass_step"), "solMass"),
    **dict.fromkeys(("tiles.f_in", "tiles.f_in_steps", "sensitivity.f_in"), "Hz"),
    **dict.fromkeys(("archival.start_gps", "archival.merger_gps"), "s"),
    "tiles.least_days_in_band": "d",
    "ladder.budget_minutes": "min",
}
COMPUTE = ("compute.workers", "compute.tiles_per_gpu")


def config_for(
    data: Data,
    seed: int | None,
    arguments: Mapping[str, Any],
    settings: Mapping[str, Any] | None,
    **top: str,
) -> Config:
    for key in settings or ():
        require(key not in arguments, f"settings: {key} is an argument of the function itself")
        require(
            key in COMPUTE or key.rpartition(".")[0] in GROUPS,
            f"settings: {key} is not a key of {', '.join(GROUPS)}, nor {' or '.join(COMPUTE)}",
        )
    values: dict[str, Any] = data.config.as_dict() | top | ({} if seed is None else {"seed": seed})
    for key, value in {**arguments, **(settings or {})}.items():
        group, name = key.split(".")
        values[group][name] = (
            str(value) if isinstance(value, Path) else plain(value, UNITS.get(key, ""), key)
        )
    return parse(values)
