"""A stand-in for CuPy: the few calls that the back end makes, and none besides.

It compiles the kernels with the real NVRTC, and runs their PTX with every access checked (see
../ptx/). It is at least as strict as the real thing:

- Work waits in its stream until that is synchronised, so a missing wait gives wrong values.
- A copy reads its source only then. That must be pinned memory, and still be alive.
- Memory is freed in the order of the stream that allocated it, as in CuPy's pool.
- The cache of compiled modules ignores included files.

CUDA_VISIBLE_DEVICES sets the devices, and STAND_IN_BYTES the memory of each.
"""

import ctypes
import itertools
import os
import threading
import weakref
from collections import Counter, deque
from functools import cache, partial
from types import SimpleNamespace

from ptx.machine import FAULTS, Kernel, KernelFault, Program, runtime
from ptx.nvrtc import compile_cuda

__version__ = "stand-in"

_TO_DEVICE, _TO_HOST = 1, 2
_SMALLEST_GPU = {"registers": 65_536, "shared": 48 * 1024}  # that a block may take

# For the tests to read.
_calls, _used, _lock = Counter(), Counter(), threading.RLock()
_streams = weakref.WeakValueDictionary()
_pinned = weakref.WeakValueDictionary()
_handles = itertools.count(1)


def _capacity():
    return int(os.environ.get("STAND_IN_BYTES", 8e9))


def _device_count():
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0")
    if not visible:
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return len(visible.split(","))


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [0], []

    def own(self, stream):
        assert stream._device == self.devices[-1], "the stream is another device's"
        return stream

    @property
    def stream(self):
        assert self.streams, "the default stream would be shared by all threads"
        return self.own(self.streams[-1])


_current = _Current()


class _Device:
    def __init__(self, device):
        self._index = device

    def __enter__(self):
        if not 0 <= self._index < _device_count():
            raise RuntimeError("cudaErrorInvalidDevice")
        _current.devices.append(self._index)

    def __exit__(self, *_):
        _current.devices.pop()


class _Stream:
    def __init__(self, *, non_blocking):
        self._device, self._work, self.ptr = _current.devices[-1], deque(), next(_handles)
        _streams[self.ptr] = self

    def __enter__(self):
        _current.streams.append(_current.own(self))

    def __exit__(self, *_):
        _current.streams.pop()

    def synchronize(self):
        _calls["synchronize"] += 1
        while self._work:
            with _lock:
                self._work.popleft()()


class _MemoryPointer:
    def __init__(self, size):
        stream = _current.stream
        with _lock:
            if _used[stream._device] + size > _capacity():
                raise MemoryError(f"Out of memory allocating {size:,} bytes")
            _used[stream._device] += size
            self.ptr = runtime().ptx_allocate(size)
        _calls["alloc"] += 1
        weakref.finalize(self, _free, stream, self.ptr, size).atexit = False


def _free(stream, address, size):
    with _lock:
        _used[stream._device] -= size
    stream._work.append(partial(runtime().ptx_free, address, size))


class _PinnedMemoryPointer(bytearray):
    def __init__(self, size):
        super().__init__(size)
        self.ptr = ctypes.addressof(ctypes.c_char.from_buffer(self))
        _pinned[self.ptr] = self


def _require_pinned(address, size):
    held = any(0 <= address - start <= len(block) - size for start, block in [*_pinned.items()])
    assert held, "the host's side of an asynchronous copy is not pinned, or has been freed"


def _require_memory(address, size, *tolerated):
    if (fault := FAULTS[runtime().ptx_inspect(address, size)]) not in (None, *tolerated):
        raise KernelFault(f"a copy: {fault}")


def _memcpy_async(dst, src, size, kind, stream):
    def to_device():
        _require_pinned(src, size)
        _require_memory(dst, size, "uninitialised read")
        runtime().ptx_copy_in(dst, src, size)

    def to_host():
        _require_pinned(dst, size)
        _require_memory(src, size)
        ctypes.memmove(dst, src, size)

    _current.own(_streams[stream])._work.append({_TO_DEVICE: to_device, _TO_HOST: to_host}[kind])


def _memset_async(ptr, value, size, stream):
    def fill():
        _require_memory(ptr, size, "uninitialised read")
        source = ctypes.create_string_buffer(bytes([value]) * size, size)
        runtime().ptx_copy_in(ptr, ctypes.addressof(source), size)

    _current.own(_streams[stream])._work.append(fill)


@cache
def _load(code, options):
    compiled = compile_cuda(code, options)
    return Program(compiled.ptx), compiled.usage


class RawModule:
    def __init__(self, *, code, options):
        assert isinstance(code, str) and isinstance(options, tuple)
        self._program, self._usage = _load(code, options)

    def get_function(self, name):
        kernel, usage = Kernel(self._program, name), self._usage[name]

        def launch(grid, block, args):
            (blocks,), (threads,) = grid, block
            assert isinstance(args, tuple) and 0 < blocks < 2**31
            assert threads * usage.registers <= _SMALLEST_GPU["registers"], name
            assert usage.shared <= _SMALLEST_GPU["shared"], name
            kernel.check(threads, args)
            _calls[name] += 1
            _current.stream._work.append(partial(kernel.launch, blocks, threads, args))

        return launch


cuda = SimpleNamespace(
    Device=_Device,
    Stream=_Stream,
    alloc=lambda size: _MemoryPointer(size),
    alloc_pinned_memory=lambda size: _PinnedMemoryPointer(size),
    nvrtc=SimpleNamespace(getVersion=lambda: (0, 0)),
    Memory=_MemoryPointer,
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        getDevice=lambda: _current.devices[-1],
        getDeviceProperties=lambda device: {"name": b"stand-in", "major": 0, "minor": 0},
        memGetInfo=lambda: (_capacity() - _used[_current.devices[-1]], _capacity()),
        driverGetVersion=lambda: 0,
        memcpyAsync=_memcpy_async,
        memsetAsync=_memset_async,
        memcpyHostToDevice=_TO_DEVICE,
        memcpyDeviceToHost=_TO_HOST,
    ),
)
