"""Search LISA data for stellar-mass black hole binaries.

The names below are the public API (docs/python.md); the subpackages may change.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

__path__ = extend_path(__path__, __name__)  # a checkout finds an installed build's kernels

# ruff: noqa: F403, F405
__all__ = [
    "PARAMETERS", "RaysearchError", "Source", "find_events", "find_sources", "from_arrays",
    "load", "measure_sensitivity", "read_results", "search_tile", "simulate", "upsilon", "waveform",
]  # fmt: skip

if TYPE_CHECKING:
    from raysearch.api import *


def __getattr__(name: str) -> Any:
    """The API is loaded on first use, so that each Ray actor does without its libraries."""
    if name not in __all__:
        raise AttributeError(f"module 'raysearch' has no attribute '{name}'")
    return getattr(import_module("raysearch.api"), name)


def __dir__() -> list[str]:
    return __all__
