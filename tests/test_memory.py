"""The workspace, from which one tile after another takes its buffers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raysearch.device.cpu import CpuDevice


class Counting(CpuDevice):
    allocations, room = 0, np.inf

    def _allocate(self, size):
        if size > self.room:
            raise MemoryError
        self.allocations += 1
        return super()._allocate(size)


@given(
    st.lists(
        st.tuples(st.sampled_from([1, 33, 900, 20_000, 40_000, 70_000]), st.integers(0, 5)),
        max_size=60,
    )
)
def test_buffers_that_are_alive_never_overlap(steps):
    """Each step replaces one of six views. Some outlive their workspace, and some do not fit."""
    device, alive = CpuDevice(), {}
    for part in (steps[::2], steps[1::2]):
        with device.workspace(1_500_000):
            for count, slot in part:
                values = np.arange(count + 1.0) + slot / 8
                alive[slot] = device.upload(values).first(count), values[:count]
                for buffer, expected in alive.values():
                    np.testing.assert_array_equal(device.download(buffer), expected)


def test_a_second_tile_allocates_nothing_unless_it_is_larger():
    device = Counting()
    for size, total in ((10_000, 1), (10_000, 1), (9000, 1), (20_000, 2)):
        with device.workspace(size):
            for _ in range(50):
                device.zeros(500)
        assert device.allocations == total


def test_without_room_for_a_workspace_buffers_are_allocated_singly():
    device = Counting()
    device.room = 1000
    with device.workspace(10_000):
        assert device.download(device.upload([1.0, 2.0])).tolist() == [1, 2]
        with pytest.raises(MemoryError):
            device.empty(1000)
