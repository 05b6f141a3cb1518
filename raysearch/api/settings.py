"""From the arguments of a public function to a whole config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raysearch.api.data import Data
from raysearch.common import require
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
        values[group][name] = str(value) if isinstance(value, Path) else value
    return parse(values)
