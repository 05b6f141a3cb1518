"""What every back end offers."""

import struct
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import prod
from typing import Any

import numpy as np

from raysearch.common import Array, BackendError
from raysearch.device.memory import Buffer, Workspace
from raysearch.device.signatures import C_TYPES, Kernel, kernels

LARGEST_BATCH = 1 << 18  # templates; a swarm's take 0.5 kB each
ITEM_BYTES = {dtype: np.dtype(dtype).itemsize for dtype in C_TYPES.values()}

Shape = int | tuple[int, ...]


class _InUse(threading.local):
    workspace: Workspace | None = None


class Device(ABC):
    """Each thread's calls run in order, and apart from those of other threads."""

    name: str
    is_gpu: bool
    width: int  # the threads of the Υ kernels that it holds at once

    def __init__(self, reuses_memory: bool = True) -> None:
        """Without reuse each buffer is an allocation of its own, whose overruns a checker can see."""
        self.reuses_memory = reuses_memory
        self._in_use, self._idle = _InUse(), list[Workspace]()
        self._constants: dict[tuple, list[Buffer]] = {}

    @abstractmethod
    def wait(self) -> None:
        """Until this thread's kernels and copies have ended. Other threads may then use them."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The hardware and its software, for people."""

    @abstractmethod
    def _allocate(self, size: int) -> tuple[int, Any]:
        """The address of so many bytes, and the object that owns them. Or a `MemoryError`."""

    @abstractmethod
    def _write(self, address: int, data: memoryview) -> None:
        """The caller may change or drop the data as soon as this returns."""

    @abstractmethod
    def _clear(self, address: int, size: int) -> None:
        """Set so many bytes to zero."""

    @abstractmethod
    def _read(self, address: int, into: memoryview) -> None:
        """Once this thread's kernels have ended."""

    @abstractmethod
    def _run(self, kernel: Kernel, values: list[Any]) -> None:
        """With a value for each parameter. A buffer is given by its address."""

    def _submit(self, call: Callable[..., object], *arguments: Any) -> None:
        """Make the call now, or in its turn when this thread next waits."""
        call(*arguments)

    def empty(self, shape: Shape, dtype: Any = np.float64) -> Buffer:
        """Like `zeros` and `upload`, it raises a `MemoryError` if there is no room."""
        if not isinstance(shape, tuple):
            shape = (shape,)
        size, workspace = int(prod(shape)) * ITEM_BYTES[dtype], self._in_use.workspace
        lent = workspace.lend(self, shape, dtype, size) if workspace else None
        return lent if lent is not None else Buffer(self, shape, dtype, *self._make_room(size))

    def _make_room(self, size: int) -> tuple[int, Any]:
        with suppress(MemoryError):
            return self._allocate(size)
        self._idle.clear()
        return self._allocate(size)

    def zeros(self, shape: Shape, dtype: Any = np.float64) -> Buffer:
        buffer = self.empty(shape, dtype)
        if size := int(prod(buffer.shape)) * ITEM_BYTES[dtype]:
            self._clear(buffer.address, size)
        return buffer

    def upload(self, array: Any, dtype: Any = None) -> Buffer:
        """A copy."""
        array = np.ascontiguousarray(array, dtype)
        buffer = self.empty(array.shape, array.dtype.type)
        if array.size:
            self._write(buffer.address, array.data.cast("B"))
        return buffer

    def hold(self, array: Array) -> Buffer:
        """For an array that neither side will change, and that any thread may read for long."""
        workspace, self._in_use.workspace = self._in_use.workspace, None
        try:
            buffer = self.upload(array)
        finally:
            self._in_use.workspace = workspace
        self.wait()
        return buffer

    def constants(self, function: Callable[..., Sequence[Array]], *arguments: Any) -> list[Buffer]:
        """The arrays that a pure function gives, which are computed and uploaded only once."""
        key = function, arguments
        if key not in self._constants:
            self._constants.setdefault(key, [*map(self.hold, function(*arguments))])
        return self._constants[key]

    def download(self, buffer: Buffer) -> Array:
        """A copy, once this thread's kernels have ended."""
        array = np.empty(buffer.shape, buffer.dtype)
        if array.size:
            self._read(buffer.address, array.data.cast("B"))
        return array

    @contextmanager
    def workspace(self, size: int) -> Iterator[None]:
        """Within it, this thread's buffers come from memory that is kept for the next such call.

        A buffer that does not fit there, or all if the workspace itself does not, are allocated singly.
        A buffer from before it that is used within it must be kept until its end.
        """
        if self._in_use.workspace or not self.reuses_memory:
            yield
            return
        self._in_use.workspace = self._workspace_of(size)
        try:
            yield
        finally:
            workspace, self._in_use.workspace = self._in_use.workspace, None
            self.wait()  # another thread may take it next
            if workspace:
                self._idle.append(workspace)

    def _workspace_of(self, size: int) -> Workspace | None:
        with suppress(IndexError):
            if (kept := self._idle.pop()).size >= size:
                return kept
            del kept
        with suppress(MemoryError):
            return Workspace(size, *self._make_room(size))
        return None

    def launch(self, name: str, n: int, /, **arguments: Any) -> None:
        """Run a kernel over n items. Neither C nor CUDA checks types, so this does."""
        kernel = kernels()[name]
        if len(arguments) + 1 != len(kernel.parameters):
            raise TypeError(f"{name} takes {[p.name for p in kernel.parameters[1:]]}")
        values = [n, *kernel.in_order(arguments)]
        for index, dtype in kernel.arrays:
            buffer = values[index]
            if type(buffer) is not Buffer or buffer.dtype is not dtype or buffer.device is not self:
                wanted = f"a {dtype.__name__} buffer on {self.name}"
                raise TypeError(f"{name}: {kernel.parameters[index].name} must be {wanted}")
            values[index] = buffer.address
        try:
            kernel.pack(*values)
        except struct.error as error:
            raise TypeError(f"{name}: a number does not fit its parameter ({error})") from None
        if n > 0:
            self._submit(self._run, kernel, values)

    def launch_in_steps(self, name: str, steps: int, teams: int, /, **arguments: Any) -> None:
        """One launch for one team, and else one for each step: see `InSteps` in cuda/teams.h."""
        if teams == 1:
            return self.launch(name, 1, first_step=0, last_step=steps - 1, **arguments)
        for step in range(steps):
            self.launch(name, teams, first_step=step, last_step=step, **arguments)
        return None

    def no_room(self, what: str, error: MemoryError) -> BackendError:
        other = ", or use the cpu back end" if self.is_gpu else ""
        return BackendError(
            f"{self.name} has too little free memory for {what} ({error}); free some{other}"
        )

    def in_batches(self, work: Callable[[range], None], items: range, each: int = 1) -> None:
        """Do the work on items of `each` threads, in halves while they are too many to hold.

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
