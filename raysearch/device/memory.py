"""Buffers on a device, and the workspace from which one tile after another takes them."""

import weakref
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raysearch.device.base import Device

ALIGNMENT = 256  # bytes, as CUDA gives
SMALL, ROOM_FOR_SMALL = 1 << 18, 1 << 24  # bytes: the largest small buffer, and their stack


@dataclass(eq=False, slots=True, weakref_slot=True)
class Buffer:
    """Memory on a device. Only a kernel can compute with it, on the CPU too."""

    device: "Device"
    shape: tuple[int, ...]
    dtype: Any  # a NumPy scalar type
    address: int
    owner: Any  # the memory lasts as long as this object

    def __len__(self) -> int:
        return self.shape[0]

    def first(self, count: int) -> "Buffer":
        """A view of at most so many rows."""
        if count >= self.shape[0]:
            return self
        return Buffer(self.device, (count, *self.shape[1:]), self.dtype, self.address, self)


class Workspace:
    """One allocation that is lent out as two stacks, to one thread at a time.

    A buffer's room is used again once it and all later buffers of its stack have been dropped.
    Small buffers have a stack of their own, so that they do not keep the room of large ones.
    """

    def __init__(self, size: int, address: int, owner: Any) -> None:
        self.size, self._owner = size, owner
        middle = address + min(size // 2, ROOM_FOR_SMALL)
        # Each stack's start and end, and what it has lent: each buffer, and the address after it.
        self._stacks: list[tuple[int, int, list[tuple[weakref.ref, int]]]] = [
            (start + -start % ALIGNMENT, end, [])
            for start, end in ((address, middle), (middle, address + size))
        ]

    def lend(
        self, device: "Device", shape: tuple[int, ...], dtype: Any, size: int
    ) -> Buffer | None:
        """A buffer of `size` bytes, if there is room."""
        start, limit, lent = self._stacks[size > SMALL]
        while lent and lent[-1][0]() is None:
            lent.pop()
        address = lent[-1][1] if lent else start
        if (end := address + size) > limit:
            return None
        buffer = Buffer(device, shape, dtype, address, self._owner)
        lent.append((weakref.ref(buffer), end + -end % ALIGNMENT))
        return buffer
