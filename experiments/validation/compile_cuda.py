"""Compile every kernel with NVRTC, as CuPy would, and print its registers and spills.

It needs no GPU. It uses NVRTC 12 from the `test` extra, and with `make compile-cuda` also 13.
Arguments such as 12/sm_70 choose among the compilers and architectures.
"""

import ctypes
import re
import sys
from importlib import metadata

from raysearch.common import kernel_folder
from raysearch.device.gpu import compiler_options

ARCHITECTURES = {  # by package: CUDA 13 has dropped the V100
    "nvidia-cuda-nvrtc-cu12": ("sm_70", "sm_80", "sm_90"),
    "nvidia-cuda-nvrtc": ("sm_80", "sm_90"),
}
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")
USAGE = (
    r"entry function '(\w+)'.*?(\d+) bytes stack.*?(\d+) bytes spill stores.*?Used (\d+) registers"
)


def _nvrtc(package: str) -> ctypes.CDLL:
    files = metadata.files(package) or ()
    builtins, library = (
        next(str(file.locate()) for file in files if file.name.startswith(name))
        for name in ("libnvrtc-builtins.so", "libnvrtc.so")
    )
    ctypes.CDLL(builtins)
    return ctypes.CDLL(library)


def compile_all(package: str, architecture: str) -> dict[str, dict[str, int]]:
    nvrtc, usage = _nvrtc(package), {}
    flags = (*compiler_options(), *CUPY_ADDS, f"-arch={architecture}", "--ptxas-options=-v")
    options = (ctypes.c_char_p * len(flags))(*(flag.encode() for flag in flags))
    for path in sorted(kernel_folder().glob("*.cu")):
        program, size = ctypes.c_void_p(), ctypes.c_size_t()
        nvrtc.nvrtcCreateProgram(
            ctypes.byref(program), path.read_bytes(), path.name.encode(), 0, None, None
        )
        status = nvrtc.nvrtcCompileProgram(program, len(flags), options)
        nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
        log = ctypes.create_string_buffer(size.value)
        nvrtc.nvrtcGetProgramLog(program, log)
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
        if status:
            raise RuntimeError(log.value.decode())
        for name, *numbers in re.findall(USAGE, log.value.decode(), re.DOTALL):
            usage[name] = dict(
                zip(("stack", "spilled", "registers"), map(int, numbers), strict=True)
            )
    return usage


if __name__ == "__main__":
    for package, architectures in ARCHITECTURES.items():
        for found in metadata.distributions(name=package):
            for architecture in architectures:
                if sys.argv[1:] and f"{found.version.split('.')[0]}/{architecture}" not in sys.argv:
                    continue
                for name, used in compile_all(package, architecture).items():
                    print(
                        f"NVRTC {found.version} {architecture} {name:18} {used['registers']:3} "
                        f"registers, {used['spilled']} bytes spilled, {used['stack']} bytes of stack"
                    )
