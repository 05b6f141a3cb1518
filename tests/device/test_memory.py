"""The workspace, from which one tile after another takes its buffers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raysearch
from raysearch.device.cpu import CpuDevice
from raysearch.search.jobs import tile_jobs
from raysearch.search.peaks import copies
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region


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


def test_queued_work_keeps_its_order_and_its_data():
    device, first = CpuDevice(), np.arange(20.0).reshape(2, 10)
    with device.workspace(10**7):
        out, source = device.empty((2, 10)), first.copy()
        points = device.upload(source)
        device.launch("copy_points", 2, points=points, copied=2, copies=1, out=out)
        source[:], address = -1, points.address
        del points
        zeros = device.zeros((2, 10))
        assert zeros.address == address and not device.download(zeros).any()
        np.testing.assert_array_equal(device.download(out)[:, :9], first[:, :9])


def test_a_buffer_outside_the_workspace_is_used_before_it_is_freed():
    device, large = CpuDevice(), np.ones((10**6, 10))
    with device.workspace(10**6):
        outside = device.upload(large)
        small = copies(outside.first(2), 1)
        outside.owner[:] = 0  # as the next owner of its memory might
        assert (device.download(small)[:, :9] == 1).all()


def test_queueing_changes_no_result():
    def record(device):
        data = raysearch.simulate([], days=30, seed=3)
        region = Region((20, 40), (0.016, 0.018), grid="regular")
        searcher = Searcher(device, data, region, LadderSettings(depth=0.1), 0)
        found = searcher.run(tile_jobs(searcher)[:3]).values()
        return [(each["upsilon"], each["template"]) for each in found]

    assert record(CpuDevice()) == record(CpuDevice(reuses_memory=False))
