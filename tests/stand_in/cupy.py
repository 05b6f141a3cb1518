"""A stand-in for CuPy: the few calls that the back end makes, and none besides.

It compiles the CUDA form of the kernels for the host, under the address sanitizer if that is
loaded. It is at least as strict as the real thing:

- Arrays allow no arithmetic, indexing or conversion, and new ones hold garbage.
- Work waits in its stream until that is synchronised, so a missing wait gives wrong values.
- Memory is freed in the order of the stream that allocated it, as in CuPy's pool.
- The cache of compiled modules ignores included files.

CUDA_VISIBLE_DEVICES sets the devices, and STAND_IN_BYTES the memory of each.
"""

import ctypes
import hashlib
import itertools
import os
import re
import subprocess
import threading
from collections import Counter, deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from filelock import FileLock

__version__ = "stand-in"

_PRELUDE = Path(__file__).with_name("cuda_on_host.h")
_LAUNCHER = """
extern "C" int launch_{0}(unsigned blocks, unsigned threads, void** values, const char* types, int turn) {{
  return launch({0}, blocks, threads, values, types, turn);
}}
"""
_libc = ctypes.CDLL(None)
_libc.malloc.restype, _libc.malloc.argtypes = ctypes.c_void_p, [ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]

# For the tests to read.
_calls, _used, _lock, _turns = Counter(), Counter(), threading.RLock(), itertools.count()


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

    @property
    def stream(self):
        assert self.streams, "the default stream would be shared by all threads"
        assert self.streams[-1]._device == self.devices[-1], "the stream is another device's"
        return self.streams[-1]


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
        self._device, self._work = _current.devices[-1], deque()

    def __enter__(self):
        _current.streams.append(self)

    def __exit__(self, *_):
        _current.streams.pop()

    def synchronize(self):
        _calls["synchronize"] += 1
        while self._work:
            self._work.popleft()()


class _Array:
    __slots__ = ("_address", "_bytes", "_stream", "dtype", "shape")
    __array_ufunc__ = None

    def __init__(self, shape, dtype):
        self._bytes = self._address = 0
        self.shape, self.dtype = tuple(map(int, np.atleast_1d(shape))), np.dtype(dtype)
        assert self.dtype.kind in "iuf", "CuPy has no structured arrays"
        self._stream, size = _current.stream, int(np.prod(self.shape)) * self.dtype.itemsize
        with _lock:
            if _used[self._stream._device] + size > _capacity():
                raise MemoryError(f"Out of memory allocating {size:,} bytes")
            _used[self._stream._device] += size
        self._bytes, self._address = size, _libc.malloc(size)
        ctypes.memset(self._address, 0xFF, size)

    def __del__(self, lock=_lock, used=_used, free=_libc.free):
        if address := self._address:
            with lock:
                used[self._stream._device] -= self._bytes
            self._stream._work.append(lambda: free(address))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def _check(self, host):
        assert isinstance(host, np.ndarray) and host.flags.c_contiguous
        assert (host.shape, host.dtype) == (self.shape, self.dtype)
        assert _current.stream._device == self._stream._device

    def set(self, arr):
        self._check(arr)
        staged, address = arr.tobytes(), self._address
        _current.stream._work.append(lambda: ctypes.memmove(address, staged, len(staged)))

    def get(self, *, out):
        self._check(out)
        _current.stream.synchronize()
        ctypes.memmove(out.ctypes.data, self._address, self._bytes)
        return out


def empty(shape, dtype):
    return _Array(shape, dtype)


def zeros(shape, dtype):
    array = _Array(shape, dtype)
    address, size = array._address, array._bytes
    _current.stream._work.append(lambda: ctypes.memset(address, 0, size))
    return array


class RawModule:
    def __init__(self, *, code, options):
        assert isinstance(code, str) and isinstance(options, tuple)
        sanitise = ["-fsanitize=address", "-g1"] * ("asan" in os.environ.get("LD_PRELOAD", ""))
        flags = ["-O1", "-shared", "-fPIC", "-include", _PRELUDE, *sanitise, *options]
        name = hashlib.sha256(repr([code, flags, _PRELUDE.read_text()]).encode()).hexdigest()
        path = Path(os.environ["CUPY_CACHE_DIR"], f"{name}.so")
        with FileLock(f"{path}.lock"):
            if not path.exists():
                launchers = "".join(map(_LAUNCHER.format, re.findall(r"RS_KERNEL (\w+)", code)))
                subprocess.run(
                    ["c++", "-x", "c++", "-", *flags, "-o", f"{path}.draft"],
                    input=(code + launchers).encode(),
                    env=os.environ | {"LD_PRELOAD": ""},
                    check=True,
                )
                Path(f"{path}.draft").rename(path)
        self._library = ctypes.CDLL(str(path))

    def get_function(self, name):
        function = getattr(self._library, f"launch_{name}")

        def launch(grid, block, args):
            (blocks,), (threads,), stream = grid, block, _current.stream
            assert threads % 32 == 0 and threads <= 256, "255 registers allow 256 threads"
            assert isinstance(args, tuple) and (blocks - 1) * threads < args[0] <= blocks * threads
            values, types = [], ""
            for argument in args:
                is_array = isinstance(argument, _Array)
                assert (
                    argument._stream._device == stream._device
                    if is_array
                    else isinstance(argument, np.generic)
                )
                types += f"{'*' * is_array}{argument.dtype.kind}{argument.dtype.itemsize}"
                values.append(np.array(argument._address if is_array else argument))

            def run():
                pointers = (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))
                status = function(blocks, threads, pointers, types.encode(), next(_turns) // 3)
                assert status != 1, f"{name} does not take {types}"
                assert status != 2, f"not every thread of {name} meets its one barrier"

            _calls[name] += 1
            stream._work.append(run)

        return launch


cuda = SimpleNamespace(
    Device=_Device,
    Stream=_Stream,
    nvrtc=SimpleNamespace(getVersion=lambda: (0, 0)),
    runtime=SimpleNamespace(
        getDeviceCount=_device_count,
        getDevice=lambda: _current.devices[-1],
        getDeviceProperties=lambda device: {"name": b"stand-in", "major": 0, "minor": 0},
        memGetInfo=lambda: (_capacity() - _used[_current.devices[-1]], _capacity()),
        driverGetVersion=lambda: 0,
    ),
)
