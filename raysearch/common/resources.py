"""Where the configs, kernel sources and compiled libraries are, in a wheel or a checkout."""

import sys
from pathlib import Path

from raysearch.common.errors import BackendError


def locate(name: str) -> Path:
    """The file or folder `name`, looked for inside the package and then beside it.

    `importlib.resources` cannot do this when a checkout shadows an installed wheel.
    """
    for root in map(Path, sys.modules["raysearch"].__path__):
        for candidate in (root / name, root.parent / name):
            if candidate.exists():
                return candidate
    raise BackendError(f"{name} is missing from this installation: run `pip install .` again")


def kernel_folder() -> Path:
    """Found by one of its files, since NVIDIA's packages install a `cuda` folder too."""
    return locate("cuda/lanes.h").parent
