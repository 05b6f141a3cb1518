"""A stand-in for CuPy that runs the real .cu entry points on the host, a thread at a time.

Like CuPy, it keeps device arrays apart from NumPy's and refuses to mix the two. Unlike CUDA, a
launch compares each argument with the type that the C++ compiler sees.
"""

import ctypes
import re
import subprocess
from types import ModuleType, SimpleNamespace

import numpy as np

PRELUDE = r"""
#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>
#define __device__
#define __global__
#define __forceinline__ inline
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
inline int __float_as_int(float x) { int i; std::memcpy(&i, &x, 4); return i; }
inline float __int_as_float(int i) { float x; std::memcpy(&x, &i, 4); return x; }

template <class T> std::string code() {
  if constexpr (std::is_pointer_v<T>) return "*" + code<std::remove_cv_t<std::remove_pointer_t<T>>>();
  else return (std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u") + std::to_string(sizeof(T));
}
template <class... A, size_t... i>
void call(void (*kernel)(A...), void** values, std::index_sequence<i...>) { kernel(*(A*)values[i]...); }
template <class... A>
int launch(void (*kernel)(A...), unsigned grid, unsigned block, void** values, const char* types) {
  if ((code<A>() + ...) != types) return 1;
  blockDim.x = block;
  for (blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x)
    for (threadIdx.x = 0; threadIdx.x < block; ++threadIdx.x) call(kernel, values, std::index_sequence_for<A...>());
  return 0;
}
"""
LAUNCHER = """
extern "C" int launch_{0}(unsigned grid, unsigned block, void** values, const char* types) {{
  return launch({0}, grid, block, values, types);
}}
"""


def _to_host(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_to_host, value))
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("a NumPy array was mixed with device arrays")
    return value.host if isinstance(value, DeviceArray) else value


def _to_device(value):
    if isinstance(value, tuple):
        return tuple(map(_to_device, value))
    return DeviceArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _on_device(function):
    def wrapped(*arguments, **keywords):
        keywords = {name: _to_host(value) for name, value in keywords.items()}
        return _to_device(function(*_to_host(arguments), **keywords))

    return wrapped


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, host):
        self.host = host

    def __array__(self, *_, **__):
        raise TypeError("a device array was used on the host without a download")

    def __array_ufunc__(self, ufunc, method, *arguments, **keywords):
        return _on_device(getattr(ufunc, method))(*arguments, **keywords)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        value = getattr(self.host, name)
        return _on_device(value) if callable(value) else _to_device(value)

    def __getitem__(self, index):
        return _to_device(self.host[_to_host(index)])

    def __setitem__(self, index, value):
        self.host[_to_host(index)] = _to_host(value)

    def __len__(self):
        return len(self.host)

    def __int__(self):
        return int(self.host)


class FakeCupy(ModuleType):
    ndarray = DeviceArray
    cuda = SimpleNamespace(
        runtime=SimpleNamespace(getDeviceCount=lambda: 1, deviceSynchronize=lambda: None)
    )

    def __init__(self, folder):
        super().__init__("cupy")
        self.folder, self.launches, self.downloads, self.built = folder, [], 0, {}
        self.random = SimpleNamespace(default_rng=self._generator)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return _on_device(getattr(np, name))

    @staticmethod
    def _generator(seed):
        rng = np.random.default_rng(seed)
        return SimpleNamespace(
            random=_on_device(rng.random), standard_normal=_on_device(rng.standard_normal)
        )

    def asarray(self, array):
        return array if isinstance(array, DeviceArray) else DeviceArray(np.array(array))

    def asnumpy(self, array):
        self.downloads += 1
        return array.host.copy()

    def RawModule(self, code, options):
        if code not in self.built:
            path = self.folder / f"module{len(self.built)}.so"
            launchers = "".join(map(LAUNCHER.format, re.findall(r"RS_KERNEL (\w+)", code)))
            command = [
                "c++",
                "-x",
                "c++",
                "-",
                "-O2",
                "-fwrapv",
                "-shared",
                "-fPIC",
                "-o",
                path,
                *options,
            ]
            subprocess.run(command, input=PRELUDE + code + launchers, text=True, check=True)
            self.built[code] = ctypes.CDLL(str(path))
        return SimpleNamespace(get_function=lambda name: self._function(self.built[code], name))

    def _function(self, library, name):
        def launch(grid, block, arguments):
            (blocks,), (threads,), items = grid, block, arguments[0]
            assert threads % 32 == 0 and threads <= 256, "255 registers allow 256 threads"
            assert (blocks - 1) * threads < items <= blocks * threads
            values, types = [], ""
            for argument in arguments:
                is_array = isinstance(argument, DeviceArray)
                assert is_array or isinstance(argument, np.generic)
                types += f"{'*' * is_array}{argument.dtype.kind}{argument.dtype.itemsize}"
                values.append(np.array(argument.host.ctypes.data if is_array else argument))
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            status = getattr(library, f"launch_{name}")(blocks, threads, pointers, types.encode())
            assert status == 0, f"{name} does not take {types}"
            self.launches.append(name)

        return launch
