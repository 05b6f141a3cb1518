"""The kernels' parameters, which both back ends read from the same `.cu` files."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import kernel_folder

C_TYPES: dict[str, Any] = {
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "unsigned char": np.uint8,
    "unsigned short": np.uint16,
    "unsigned long long": np.uint64,
}


class Parameter(NamedTuple):
    name: str
    dtype: Any  # a NumPy scalar type
    is_array: bool


class Kernel(NamedTuple):
    file: str
    parameters: tuple[Parameter, ...]  # the first is the number of items


@cache
def kernels() -> dict[str, Kernel]:
    found = {}
    for path in sorted(kernel_folder().glob("*.cu")):
        for name, declared in re.findall(r"RS_KERNEL (\w+)\(([^)]*)\)", path.read_text("utf-8")):
            parameters = re.findall(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)(?:,|$)", declared)
            typed = tuple(Parameter(n, C_TYPES[t], bool(star)) for t, star, n in parameters)
            found[name] = Kernel(path.name, typed)
    return found
