"""Compile every kernel with NVRTC, as CuPy would, and print its registers and spills.

It needs the package nvidia-cuda-nvrtc, and no GPU.
"""

import ctypes
import re
from importlib import metadata

from raysearch.resources import kernel_folder
from raysearch.statistic.gpu import compiler_options

ARCHITECTURES = ("sm_80", "sm_90")
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")
USAGE = (
    r"entry function '(\w+)'.*?(\d+) bytes stack.*?(\d+) bytes spill stores.*?Used (\d+) registers"
)


def _nvrtc() -> ctypes.CDLL:
    files = metadata.files("nvidia-cuda-nvrtc") or ()
    builtins, library = (
        next(str(file.locate()) for file in files if file.name.startswith(name))
        for name in ("libnvrtc-builtins.so", "libnvrtc.so")
    )
    ctypes.CDLL(builtins)
    return ctypes.CDLL(library)


def compile_all(architecture: str) -> dict[str, dict[str, int]]:
    nvrtc, usage = _nvrtc(), {}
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
    for architecture in ARCHITECTURES:
        for name, used in compile_all(architecture).items():
            print(
                f"{architecture} {name:18} {used['registers']:3} registers, "
                f"{used['spilled']} bytes spilled, {used['stack']} bytes of stack"
            )
