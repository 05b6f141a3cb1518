"""What every back end offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysearch.common import Array, BackendError
from raysearch.device.signatures import kernels

LARGEST_BATCH = 1 << 18  # templates; a swarm's take 0.5 kB each

Shape = int | tuple[int, ...]


@dataclass(eq=False, slots=True)
class Buffer:
    """Memory on a device. Only a kernel can compute with it, on the CPU too."""

    device: "Device"
    shape: tuple[int, ...]
    dtype: np.dtype
    argument: Any  # what a launch passes for it
    memory: Any  # the back end's own array

    def __len__(self) -> int:
        return self.shape[0]


class Device(ABC):
    """Each thread's calls run in order, and apart from those of other threads."""

    name: str
    is_gpu: bool
    width: int  # threads that keep it busy

    @abstractmethod
    def empty(self, shape: Shape, dtype: Any = float) -> Buffer:
        """Like the next two, it raises a `MemoryError` if there is no room."""

    @abstractmethod
    def zeros(self, shape: Shape, dtype: Any = float) -> Buffer: ...

    @abstractmethod
    def upload(self, array: Any, dtype: Any = None, *, constant: bool = False) -> Buffer:
        """A copy. If neither side will change a `constant` one, the CPU makes none."""

    @abstractmethod
    def download(self, buffer: Buffer) -> Array:
        """A copy, once this thread's kernels have ended."""

    @abstractmethod
    def wait(self) -> None:
        """Until this thread's kernels and copies have ended. Other threads may then use them."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The hardware and its software, for people."""

    @abstractmethod
    def _run(self, kernel: str, arguments: list[Any]) -> None:
        """The arguments are NumPy scalars, and the `argument` of each buffer."""

    def launch(self, kernel: str, n: int, **arguments: Any) -> None:
        """Run a kernel over n items. Neither C nor CUDA checks types, so this does."""
        parameters = kernels()[kernel].parameters[1:]
        if len(arguments) != len(parameters):
            raise TypeError(f"{kernel} takes {[p.name for p in parameters]}")
        values: list[Any] = [np.int32(n)]
        for name, dtype, is_array in parameters:
            value = arguments[name]
            if not is_array:
                values.append(dtype(value))
            elif isinstance(value, Buffer) and value.device is self and value.dtype.type is dtype:
                values.append(value.argument)
            else:
                raise TypeError(
                    f"{kernel}: {name} must be a {dtype.__name__} buffer on {self.name}"
                )
        if n > 0:
            self._run(kernel, values)

    def no_room(self, what: str, error: MemoryError) -> BackendError:
        other = ", or use the cpu back end" * self.is_gpu
        return BackendError(
            f"{self.name} has too little free memory for {what} ({error}); free some{other}"
        )

    def in_batches(self, work: Callable[[range], None], items: range, each: int = 1) -> None:
        """Do the work on items of `each` templates, in halves while they are too many to hold.

        A half must still fill the device: less would be summed in another order.
        """
        half = len(items) // 2
        if half * each < self.width:
            return work(items)
        if len(items) * each <= LARGEST_BATCH:
            try:
                return work(items)
            except MemoryError:
                pass
        self.in_batches(work, items[:half], each)
        return self.in_batches(work, items[half:], each)
