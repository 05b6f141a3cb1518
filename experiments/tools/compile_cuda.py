"""Compile every kernel with NVRTC, as CuPy would, and print its registers and spills.

It needs no GPU. It uses NVRTC 12 from the `test` extra, and with `make compile-cuda` also 13.
Arguments such as 12/sm_70 choose among the compilers and architectures.
"""

import sys
from pathlib import Path

from raysearch.common import kernel_folder
from raysearch.device.gpu import compiler_options

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from ptx.nvrtc import compile_cuda, installed

# CUDA 13 has dropped the V100.
TARGETS = "12/sm_70", "12/sm_80", "12/sm_90", "13/sm_80", "13/sm_90"

if __name__ == "__main__":
    for target in sys.argv[1:] or TARGETS:
        version, architecture = int(target.split("/")[0]), target.split("/")[1]
        if not (package := installed(version)):
            continue
        for path in sorted(kernel_folder().glob("*.cu")):
            compiled = compile_cuda(path.read_text(), compiler_options(), version, architecture)
            for name, used in compiled.usage.items():
                print(
                    f"NVRTC {package.version} {architecture} {name:18} {used.registers:3} "
                    f"registers, {used.spilled} bytes spilled, {used.stack} bytes of stack"
                )
