"""Compile CUDA source with NVRTC, as CuPy would. It needs no GPU."""

import ctypes
import hashlib
import json
import os
import re
import sys
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

BUILD = Path(__file__).parents[2] / "build"
# `make test` puts version 13 in build/cuda. The `test` extra brings 12, which still has the V100.
PACKAGES = {12: "nvidia-cuda-nvrtc-cu12", 13: "nvidia-cuda-nvrtc"}
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


class Usage(NamedTuple):
    """What the assembler gave a kernel. All but the registers are in bytes."""

    registers: int
    stack: int
    spilled: int
    shared: int


class Compiled(NamedTuple):
    ptx: str
    usage: dict[str, Usage]


def installed(version):
    """The package that holds this major version, or None."""
    found = metadata.distributions(name=PACKAGES[version], path=[str(BUILD / "cuda"), *sys.path])
    return next(iter(found), None)


def cached(suffix, *inputs):
    """The path of a file that is made from these inputs. Processes share the folder."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR", BUILD / "ptx"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder / (hashlib.sha256(repr(inputs).encode()).hexdigest()[:24] + suffix)


@cache
def _library(version):
    files = installed(version).files
    builtins, library = (
        next(str(file.locate()) for file in files if file.name.startswith(name))
        for name in ("libnvrtc-builtins.so", "libnvrtc.so")
    )
    ctypes.CDLL(builtins)
    return ctypes.CDLL(library)


def _output(nvrtc, program, kind):
    size = ctypes.c_size_t()
    getattr(nvrtc, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
    text = ctypes.create_string_buffer(size.value)
    getattr(nvrtc, f"nvrtcGet{kind}")(program, text)
    return text.value.decode()


def _run(version, code, flags):
    """The PTX, and the assembler's log."""
    nvrtc, program = _library(version), ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernels.cu", 0, None, None)
    try:
        options = (ctypes.c_char_p * len(flags))(*(flag.encode() for flag in flags))
        if nvrtc.nvrtcCompileProgram(program, len(flags), options):
            raise RuntimeError(_output(nvrtc, program, "ProgramLog"))
        return _output(nvrtc, program, "PTX"), _output(nvrtc, program, "ProgramLog")
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def _usage(log):
    found = {}
    for part in log.split("Compiling entry function '")[1:]:
        patterns = (
            r"Used (\d+) reg",
            r"(\d+) bytes stack",
            r"(\d+) bytes spill",
            r"(\d+) bytes smem",
        )
        numbers = (max(map(int, re.findall(pattern, part)), default=0) for pattern in patterns)
        found[part.split("'")[0]] = Usage(*numbers)
    return found


def compile_cuda(code, options, version=13, architecture="sm_80"):
    """Like CuPy's cache, this one does not notice an edit to an included file."""
    flags = (*options, *CUPY_ADDS, f"-arch={architecture}", "--ptxas-options=-v")
    path = cached(".json", code, flags, installed(version).version)
    with FileLock(f"{path}.lock"):
        if not path.exists():
            path.with_suffix(".draft").write_text(json.dumps(_run(version, code, flags)))
            path.with_suffix(".draft").rename(path)
    ptx, log = json.loads(path.read_text())
    return Compiled(ptx, _usage(log))
