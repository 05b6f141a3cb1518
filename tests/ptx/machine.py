"""Build translated PTX, and launch its kernels. The runtime holds the interpreter's lock."""

import ctypes
import itertools
import subprocess
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from filelock import FileLock

from ptx.nvrtc import cached
from ptx.parse import bits_of, parse
from ptx.translate import translate

HERE = Path(__file__).parent
FAULTS = (
    None,
    "out of bounds",
    "misaligned",
    "uninitialised read",
    "race",
    "threads diverged at a barrier or shuffle",
    "division by zero",
)
WARP, MOST_THREADS, MOST_BASIC_BLOCKS = 32, 1024, 4096  # as in runtime.h
TRACED = np.dtype([("address", "i8"), ("site", "i4"), ("turn", "i4"), ("lane", "i8")])
# PTX says which operations are fused, so the C compiler may fuse no others.
FLAGS = "-march=native -ffp-contract=off -fno-math-errno -fwrapv -fno-strict-aliasing -fPIC -shared"

_turns = itertools.count()


class KernelFault(AssertionError):
    pass


class _Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("kernel", "arguments", "shared_extents")),
        *((name, ctypes.c_uint32) for name in ("blocks", "threads", "can_wait", "backwards")),
    )


def _build(source, to_c, *options):
    """The path of the library whose C code is to_c()."""
    own = [file.read_text() for file in sorted(HERE.iterdir()) if file.is_file()]
    path = cached(".so", source, options, own)
    with FileLock(f"{path}.lock"):
        if not path.exists():
            command = ["cc", *FLAGS.split(), *options, f"-I{HERE}", "-xc", "-", "-lm"]
            subprocess.run([*command, "-o", f"{path}.draft"], input=to_c().encode(), check=True)
            Path(f"{path}.draft").rename(path)
    return str(path)


@cache
def runtime():
    code = "".join(f'#include "{name}.c"\n' for name in ("threads", "memory", "trace"))
    library = ctypes.PyDLL(_build(code, lambda: code, "-O2", "-Wl,-Bsymbolic"), ctypes.RTLD_GLOBAL)
    u64 = ctypes.c_uint64
    library.ptx_allocate.argtypes, library.ptx_allocate.restype = [u64], u64
    library.ptx_free.argtypes = library.ptx_inspect.argtypes = [u64, u64]
    library.ptx_copy_in.argtypes = [u64, ctypes.c_void_p, u64]
    if not library.ptx_start():
        raise MemoryError("the system refuses the address space for the device's memory")
    return library


def _global(name, dtype, *shape):
    """A view of an array of the runtime's."""
    size = np.dtype(dtype).itemsize * int(np.prod(shape))
    return np.frombuffer((ctypes.c_char * size).in_dll(runtime(), name), dtype).reshape(shape)


class Program:
    """A PTX module that can run."""

    def __init__(self, ptx):
        runtime()
        self.module = parse(ptx)
        assert self.module.n_blocks <= MOST_BASIC_BLOCKS
        self.library = ctypes.PyDLL(_build(ptx, lambda: translate(self.module), "-O1", "-w"))
        self.library.load_module()


class Kernel:
    def __init__(self, program, name):
        self.program, self.name, self.function = program, name, program.module.functions[name]

    @cached_property
    def can_wait(self):
        return any(
            each.name in ("bar", "shfl") for each in self.program.module.reached_from(self.name)
        )

    def check(self, threads, arguments):
        """What CUDA would refuse, and wrong types, which it would not notice."""
        assert threads % WARP == 0 and threads <= self.function.most_threads, self.name
        declared = [(kind[0] == "f", bits_of(kind)) for kind, _ in self.function.parameters]
        assert all(isinstance(argument, np.generic) for argument in arguments), self.name
        assert [(a.dtype.kind == "f", 8 * a.itemsize) for a in arguments] == declared, self.name

    def _run(self, blocks, threads, arguments, chosen, backwards):
        packed = b"".join(argument.tobytes().ljust(8, b"\0") for argument in arguments)
        library = self.program.library
        pointers = library[f"kernel_{self.name}"], packed, library.shared_extents
        addresses = (ctypes.cast(pointer, ctypes.c_void_p) for pointer in pointers)
        launch = _Launch(*addresses, blocks, threads, self.can_wait, backwards)
        runtime().ptx_launch(ctypes.byref(launch), chosen.start, chosen.stop)
        fault, site, block, thread = _global("ptx_first_fault", "i4", 4).tolist()
        if fault:
            at = self.program.module.instructions[site]
            where = f"thread {thread} of block {block}, at `{at.text}` in {at.function}"
            raise KernelFault(f"{self.name}: {FAULTS[fault]} in {where}")

    def launch(self, blocks, threads, arguments):
        """With every check. Launches take turns, three at a time, to run their threads backwards."""
        self._run(blocks, threads, arguments, range(blocks), next(_turns) // 3 % 2)

    def trace(self, blocks, threads, arguments, block):
        """Run one block on the host's own memory, and leave that as it was.

        Returns how often each thread entered each basic block, and the first warp's accesses.
        """
        counts = _global("ptx_all_counts", "u4", MOST_THREADS, MOST_BASIC_BLOCKS)
        counts = counts[:threads, : self.program.module.n_blocks]
        counts[:] = 0
        runtime().ptx_begin_trace()
        try:
            self._run(blocks, threads, arguments, range(block, block + 1), False)
        finally:
            runtime().ptx_end_trace()
        count = int(_global("ptx_n_traced", "u4", 1)[0])
        return counts.copy(), _global("ptx_traced", TRACED, count).copy()
