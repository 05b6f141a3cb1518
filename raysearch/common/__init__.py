"""What every folder needs: errors, array types, the log and the installed files."""

# ruff: noqa: F401
import logging
from typing import Any, TypeAlias

from numpy.typing import NDArray

from raysearch.common.errors import (
    BackendError,
    ConfigError,
    DataError,
    OutputError,
    RaysearchError,
    require,
)
from raysearch.common.resources import kernel_folder, locate

Array: TypeAlias = NDArray[Any]  # on the host
Real: TypeAlias = Any  # a float, or an array of floats that broadcasts with the other arguments

log = logging.getLogger("raysearch")
