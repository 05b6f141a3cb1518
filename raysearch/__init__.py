"""Search LISA data for stellar-mass black hole binaries.

The names below are the public API (docs/python.md); the subpackages may change.
"""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)  # a checkout finds an installed build's kernels

from raysearch.api import load, search_tile, simulate, upsilon
from raysearch.errors import RaysearchError
from raysearch.physics.source import PARAMETERS, Source
from raysearch.record.results import read_results

__all__ = [
    "PARAMETERS",
    "RaysearchError",
    "Source",
    "load",
    "read_results",
    "search_tile",
    "simulate",
    "upsilon",
]
