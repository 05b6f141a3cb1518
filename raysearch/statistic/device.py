"""Where kernels run. Both back ends take their signatures from the same `.cu` files."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from raysearch.arrays import Array, DeviceArray
from raysearch.resources import kernel_folder

C_TYPES: dict[str, Any] = {
    "int": np.int32,
    "float": np.float32,
    "double": np.float64,
    "unsigned char": np.uint8,
    "unsigned short": np.uint16,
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
        for name, declared in re.findall(r"RS_KERNEL (\w+)\(([^)]*)\)", path.read_text()):
            parameters = re.findall(r"\s*(?:const )?([a-z ]+?)(\*?) (\w+)(?:,|$)", declared)
            found[name] = Kernel(
                path.name, tuple(Parameter(n, C_TYPES[t], bool(star)) for t, star, n in parameters)
            )
    return found


class Device(ABC):
    name: str
    xp: Any  # numpy or cupy
    batch = 1 << 18  # templates at a time; it is halved whenever memory runs out

    @abstractmethod
    def download(self, array: DeviceArray) -> Array: ...

    @abstractmethod
    def wait(self) -> None:
        """Until every kernel launched has ended."""

    @abstractmethod
    def _run(self, kernel: str, n: int, arguments: list[Any]) -> None: ...

    def upload(self, array: Array, dtype: Any = None) -> DeviceArray:
        return self.xp.asarray(np.ascontiguousarray(array, dtype))

    def in_batches(self, work: Callable[[slice], DeviceArray], n: int, each: int) -> DeviceArray:
        """Join the results of `work` on slices of n items that hold `each` templates."""
        parts, done = [], 0
        while done < n:
            size = min(max(self.batch // each, 1), n - done)
            try:
                parts.append(work(slice(done, done + size)))
                done += size
            except MemoryError:  # CuPy's OutOfMemoryError is one
                if size == 1:
                    raise
                self.batch = size * each // 2
        return self.xp.concatenate(parts)

    def launch(self, kernel: str, n: int, **arguments: Any) -> None:
        """Run a kernel over n items. Neither C nor CUDA checks types, so this does."""
        parameters = kernels()[kernel].parameters[1:]
        if set(arguments) != {p.name for p in parameters}:
            raise TypeError(f"{kernel} takes {[p.name for p in parameters]}")
        values: list[Any] = [np.int32(n)]
        for name, dtype, is_array in parameters:
            value = arguments[name]
            if is_array and not (
                isinstance(value, self.xp.ndarray)
                and value.dtype == dtype
                and value.flags.c_contiguous
            ):
                raise TypeError(f"{kernel}: {name} must be a contiguous {dtype} on {self.name}")
            values.append(value if is_array else dtype(value))
        if n > 0:
            self._run(kernel, n, values)
