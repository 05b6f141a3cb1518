"""Accept Astropy's quantities, without importing Astropy."""

from typing import Any

import numpy as np

from raysearch.common.errors import ConfigError


def plain(value: Any, unit: str, name: str) -> Any:
    """A number or a list in this unit, from a quantity, an array, or a sequence that holds some."""
    if hasattr(value, "to_value"):
        try:
            value = value.to_value(unit)
        except (ValueError, TypeError) as error:
            raise ConfigError(
                f"{name} = {value} cannot be converted to {unit or 'a pure number'}"
            ) from error
    if isinstance(value, list | tuple):
        return [plain(each, unit, name) for each in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
