"""The kernels' parameters and launch shapes, which both back ends read from the same source."""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from operator import itemgetter
from pathlib import Path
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


@dataclass(frozen=True)
class Kernel:
    name: str
    file: str
    parameters: tuple[Parameter, ...]  # the first is the number of items
    threads: int  # in each block, on a GPU
    has_teams: bool  # whether each item gets a whole block: see cuda/teams.h

    def blocks(self, values: Sequence[Any]) -> int:
        """That a launch with these values needs. A parameter `team` is the threads of each item."""
        if self.has_teams:
            return int(values[0])
        team = values[1] if self.parameters[1].name == "team" else 1
        return -(-int(values[0] * team) // self.threads)

    @cached_property
    def value_types(self) -> list[Any]:
        """Of what is passed for each parameter. For an array that is its address."""
        return [np.uint64 if p.is_array else p.dtype for p in self.parameters]

    @cached_property
    def arrays(self) -> list[tuple[int, Any]]:
        """The position and the type of each array among the parameters."""
        return [(i, p.dtype) for i, p in enumerate(self.parameters) if p.is_array]

    @cached_property
    def in_order(self) -> Callable[[Mapping[str, Any]], tuple[Any, ...]]:
        """From arguments by name to the values of all parameters but the first."""
        return itemgetter(*(p.name for p in self.parameters[1:]))

    @cached_property
    def pack(self) -> Callable[..., bytes]:
        """It raises a `struct.error` for a value that its parameter's type cannot hold."""
        return struct.Struct("".join(np.dtype(each).char for each in self.value_types)).pack


def sources() -> list[Path]:
    """The kernels' files that both back ends compile."""
    return [p for pattern in ("*.h", "*.cu", "families/*.h") for p in kernel_folder().glob(pattern)]


@cache
def _declarations() -> str:
    source = "".join(p.read_text("utf-8") for p in sources())
    return "".join(re.findall(r"constexpr int [^;(]*;", source))


@cache
def constant(name: str) -> int:
    """The value of a `constexpr int` of the kernels' source."""
    (value,) = set(re.findall(rf" {name} = (\d+)[,;]", _declarations()))
    return int(value)


@cache
def kernels() -> dict[str, Kernel]:
    found = {}
    for path in sorted(kernel_folder().glob("*.cu")):
        pattern = r"RS_(TEAM_)?KERNEL\((\w+)(?:, \d+)?\)\s+(\w+)\(([^)]*)\)"
        for teams, size, name, declared in re.findall(pattern, path.read_text("utf-8")):
            parameters = re.findall(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)(?:,|$)", declared)
            typed = tuple(Parameter(n, C_TYPES[t], bool(star)) for t, star, n in parameters)
            threads = int(size) if size.isdigit() else constant(size)
            found[name] = Kernel(name, path.name, typed, threads, bool(teams))
    return found
